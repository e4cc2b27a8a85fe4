#include "methods/first_order/frame.hpp"

namespace saddleslide {
namespace {

constexpr int kMostDampings = 30;

}  // namespace

Frame::Frame(Context& context, Model& model, Monitor& monitor)
    : context(context),
      model(model),
      monitor(monitor),
      coupling_metric(context, model, metric),
      factor(context, model, metric),
      blocks{HalfStep(context, model, 0, metric[0]), HalfStep(context, model, 1, metric[1])},
      start(model.new_point()),
      scratch(model.new_point()) {}

// A weight below the side's μ would pack more gradients into one step than an epoch should hold.
void Frame::choose_weights() {
  const auto least = [&](int s) { return larger(convexity(s), 1e-10 * smoothness(s)); };
  weights.choose(margin * coupling_metric.norm(norm), {least(0), least(1)},
                 {smoothness(0), smoothness(1)});
}

void Frame::adapt_weights(PointView z, const Weights::Rule& rule) {
  weights.adapt({blocks[0].distance(z[0], start[0]), blocks[1].distance(z[1], start[1])}, rule);
}

bool Frame::change_weight(const Candidate& checked, double imbalance) {
  if (norm == 0 || !checked.verdict.finite()) return false;
  const double factor = temporary.review(checked.verdict, monitor.tol(), monitor.gap_goal(),
                                         imbalance, smooth_terms());
  if (factor == 1) return false;
  weights.rescale(factor);
  choose_weights();
  model.copy(context, checked.point, start);
  measure_start();
  return true;
}

bool Frame::consider_factor(double extra) {
  factor.consider(credit + extra, norm, monitor.memory_limit());
  if (!factor.ready() || blocks[1].factor) return false;
  // Steps fall by the gain at best, and only as far as B is what holds them back.
  const double price = product_price + factor.price();
  if (!(factor.gain() * product_price > 2 * price)) return false;
  blocks[1].factor = &factor;
  coupling_metric.leave();
  prices.step = price;
  weights.rescale(1 / factor_shrinkage());
  choose_weights();
  start_verdict = reweighed(view(start), start_verdict);
  restarts.begin_run();
  return true;
}

Tally Frame::tally() const {
  Tally now{steps};
  for (int s : kBlocks) {
    if (blocks[s].gradients) now.gradients[s] = static_cast<double>(blocks[s].gradients->count());
  }
  return now;
}

void Frame::step(bool keep) {
  const double before = tally().work(prices);
  for (int s : kBlocks) blocks[s].advance(blocks[1 - s].lead(), keep, prices.gradient[s]);
  ++steps;
  temporary.count_step();
  const double work = tally().work(prices) - before;
  restarts.add_work(work);
  credit += work;
}

Geometry Frame::geometry() const {
  return {{&metric[0], &metric[1]}, {weights[0] + smoothness(0), weights[1] + smoothness(1)}};
}

Candidate Frame::measure(PointView z) {
  try {
    const Verdict verdict = monitor.measure(z, geometry());
    if (context.has_ranks()) context.agree_on_failure();
    context.poll(product_price + prices.gradient[0] + prices.gradient[1]);
    return {z, reweighed(z, verdict)};
  } catch (const NonFinite&) {
    Candidate lost{z, {}};
    lost.verdict.weighted = {kInfinity, kInfinity};
    return lost;
  }
}

// Measuring takes a prox step, which may need shortening. A gradient has no such excuse.
void Frame::measure_start() {
  const auto may_fail = [](const Side& side) {
    return side.simple.has(Joint::kCallback) || side.implicit();
  };
  for (int tries = 0;; weights.damp()) {
    try {
      start_verdict = reweighed(view(start), monitor.measure(view(start), geometry()));
      return context.agree_on_failure();
    } catch (const NonFinite&) {
      if (++tries > kMostDampings ||
          !context.on_any_rank(may_fail(model.side(0)) || may_fail(model.side(1))))
        throw;
    }
  }
}

Verdict Frame::reweighed(PointView z, Verdict verdict) {
  if (blocks[1].factor) verdict.weighted[1] = factor.ascent(z[0]);
  return verdict;
}

double Frame::merit(const Verdict& verdict) const {
  return std::sqrt(verdict.weighted[0] / weights[0] + verdict.weighted[1] / weights[1]);
}

}  // namespace saddleslide
