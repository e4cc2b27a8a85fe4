#include "methods/first_order/sliding/sliding.hpp"

namespace saddleslide {
namespace {

// The constants were tuned by oracle counts, on the same problems as those of weights.hpp.
constexpr double kRelaxation = 1.9;
// θ trades gradients for products. It grows as this power of their ratio of work.
constexpr double kLeastTheta = 0.25, kMostTheta = 8, kThetaPower = 0.75;
// Pace::growth and Pace::shift over the observed μ.
constexpr double kGrowth = 0.1, kShift = 0.5;
// With one smooth side, its weight stays high enough for B's steps to take this share of the work,
// unless the other block's residual is below the last share of its own.
constexpr double kStepShare = 0.3, kMostLift = 4, kFarAhead = 0.3;
constexpr double kImbalance = 10;  // for a temporary weight

}  // namespace

void Sliding::begin_epoch() {
  for (int s : kBlocks) {
    const double cost = std::pow(frame_.prices.gradient[s] / frame_.prices.step, kThetaPower);
    const double theta = clamped(kLeastTheta * cost, kLeastTheta, kMostTheta);
    const double weight = frame_.weights[s], convexity = frame_.convexity(s);
    frame_.blocks[s].restart(frame_.start[s], frame_.coupling_metric.metric(s),
                             weight / frame_.coupling_metric.stretch(s), kRelaxation,
                             {theta * weight, kGrowth * convexity, kShift * convexity, 0},
                             averaging_ ? HalfStep::Motion::kAveraged : HalfStep::Motion::kRelaxed);
  }
  checks_.begin_epoch();
}

bool Sliding::advance(bool last) {
  const bool due = last || check_is_near();
  frame_.step(due);
  frame_.monitor.count_iteration(frame_.product_price);  // A factor counts its own work.
  return due;
}

bool Sliding::check_is_near() const {
  if (is_surprised() || collapse(0) * collapse(1) < 1) return true;
  Tally next = frame_.tally();
  ++next.steps;
  for (int s : kBlocks) {
    // The gradients grow like the root of the time.
    next.gradients[s] = frame_.steps > 0 ? next.gradients[s] * std::sqrt(next.steps / frame_.steps)
                                         : 2 * std::sqrt(frame_.smoothness(s) / frame_.weights[s]);
  }
  return checks_.due(next, frame_.prices);
}

// Of the mean and the current point, one that keeps losing is measured at every third check only.
Candidate Sliding::candidate() {
  checks_.note_check(frame_.tally());
  const auto take = [&](bool current) {
    if (current) return frame_.measure(frame_.current());
    for (int s : kBlocks) frame_.blocks[s].average(frame_.steps, frame_.scratch[s]);
    return frame_.measure(view(frame_.scratch));
  };
  const bool single = frame_.steps == 1 || !averaging_;
  if (single || (std::abs(streak_) >= 2 && ++checks_since_both_ < 3)) {
    best_ = nearest_ = take(single || streak_ > 0);
    if (single || best_.verdict.finite()) return nearest_;
  }
  const Candidate mean = take(false), current = take(true);
  const bool current_wins = frame_.merit(current.verdict) < frame_.merit(mean.verdict);
  streak_ = current_wins ? std::max(streak_, 0) + 1 : std::min(streak_, 0) - 1;
  checks_since_both_ = 0;
  best_ = current_wins ? current : mean;
  return nearest_ = current.verdict.error() < mean.verdict.error() ? current : mean;
}

Decision Sliding::decide() {
  if (!is_surprised() && frame_.change_weight(nearest_, kImbalance))
    return expect_nothing(), Decision::kBeginAgain;
  const Verdict& verdict = best_.verdict;
  const Decision decision = frame_.restarts.decide(
      frame_.merit(frame_.start_verdict), frame_.merit(verdict), is_surprised(), verdict.error());
  // If a side lags whose schedule is spent, its μ was too high, and it would get few more
  // gradients.
  const int lagging =
      verdict.weighted[1] / frame_.weights[1] > verdict.weighted[0] / frame_.weights[0];
  const bool starved = frame_.gradients(lagging) && frame_.gradients(lagging)->is_spent();
  const bool outdated = starved || collapse(0) * collapse(1) < 1;
  return decision == Decision::kGoOn && outdated ? Decision::kConverging : decision;
}

void Sliding::end_epoch(Decision decision) {
  const auto& [z, verdict] = best_;
  const Pair<bool> smooth = frame_.smooth_terms();
  const double merit_before = frame_.merit(frame_.start_verdict), merit_now = frame_.merit(verdict);
  for (int s : kBlocks) {
    if (smooth[s])
      frame_.gradients(s)->end_epoch(frame_.model.side(s), frame_.metric[s], frame_.start[s]);
  }
  if (!frame_.temporary.running()) {
    if (!frame_.blocks[1].factor)
      frame_.coupling_metric.review(z, view(frame_.start), frame_.norm, frame_.steps);
    frame_.adapt_weights(z,
                         smooth[0] && smooth[1] ? Weights::kTwoSchedules : Weights::kOneSchedule);
    if (smooth[0] != smooth[1]) keep_other_block_moving();
  }
  // A side's gradient, and with it the other block, shrinks as its L does.
  frame_.weights.rescale(collapse(0) / collapse(1));
  if (collapse(0) * collapse(1) < 1) frame_.restarts.begin_run();
  // The sums are a third of a step's traffic. Do without them while the current point does well.
  averaging_ = smooth[0] || smooth[1] || streak_ < 2 || decision == Decision::kSlow;
  // At the last epoch's rate, the steps to the next restart or to the tolerance.
  constexpr double kFall = 1 / RestartRule::kSufficient;
  checks_.expect(frame_.steps, merit_now > 0 ? larger(merit_before / merit_now, kFall) : kInfinity,
                 clamped(verdict.error() / frame_.monitor.tol(), 1, kFall));
}

// For a fixed number of gradients, a higher weight on the smooth side costs only products, in
// proportion. A low one starves the other block.
void Sliding::keep_other_block_moving() {
  const int s = frame_.smooth_terms()[1];
  if (best_.verdict.relative(1 - s) < kFarAhead * best_.verdict.relative(s)) return;
  const double steps = frame_.steps * frame_.prices.step,
               gradients = frame_.tally().work(frame_.prices) - steps;
  const double lift = kStepShare / (1 - kStepShare) * gradients / steps;
  frame_.weights.keep_above(s, frame_.weights[s] * smaller(lift, kMostLift),
                            frame_.coupling_metric.norm(frame_.norm));
}

void Sliding::run_fixed_epoch(PointView start, Pair<double> weights, Pair<double> smoothness,
                              double theta, Index steps, Point& mean) {
  for (int s : kBlocks) {
    frame_.metric[s] = Coefficient(1);
    if (frame_.gradients(s))
      frame_.gradients(s)->curvature.reset(smoothness[s], smoothness[s], Curvature::Kind::kFixed);
    frame_.blocks[s].restart(start[s], frame_.metric[s], weights[s], kRelaxation,
                             {theta * weights[s], 0, 0, static_cast<double>(steps)},
                             HalfStep::Motion::kAveraged);
  }
  for (Index k = 0; k < steps; ++k) frame_.step(false);
  for (int s : kBlocks) frame_.blocks[s].average(static_cast<double>(steps), mean[s]);
}

}  // namespace saddleslide
