#include "methods/first_order/first_order.hpp"

#include <utility>

namespace saddleslide {
namespace {

// ‖B‖ rises by this after an epoch that diverged.
constexpr double kDistrust = 1.25;
// Undone epochs in a run, and failed steps since the merit last halved.
constexpr int kMostRejections = 40, kMostFailures = 30;
// The merit of a primal-dual path may rise. After a failure, this much of that is kept.
constexpr double kSetback = 3;
// The quasi-Newton model is expected to save this many gradients at least, which may buy a factor.
constexpr double kSavedGradients = 30;

}  // namespace

void FirstOrder::set_up(const Changes& changes) {
  const bool had_factor = frame_.factor.ready();
  preconditioning_.set_up(changes);
  if (changes.coupling) halpern_.cut_tiles();
  // With strong convexity, the relaxed steps converge linearly and outrun Halpern's.
  frame_.margin = model_.linear(context_) ? Halpern::kMargin : 1;
  if (changes.coupling || changes.curvature[0] || changes.diagonal ||
      had_factor != frame_.factor.ready()) {
    step_ = &plain_step();
    newton_.reset();
  }
}

Step& FirstOrder::plain_step() {
  if (frame_.margin > 1) return halpern_;
  return ProximalGradient::suits(frame_) ? static_cast<Step&>(proximal_gradient_) : sliding_;
}

void FirstOrder::start_over() {
  intact_ = false;
  preconditioning_.forget_metrics();
  set_up(Changes());
  frame_.weights.set_balance(0);
}

void FirstOrder::begin_epoch() {
  frame_.steps = 0;
  frame_.restarts.begin_epoch();
  step_->begin_epoch();
  intact_ = true;
}

// Between epochs: takes up the factor's metric or the quasi-Newton model if it pays by now.
void FirstOrder::choose_step() {
  step_ = &plain_step();
  // Singularities may leave so little of f that it takes next to no gradients.
  const bool negligible = model_.side(0).implicit() && frame_.smoothness(0) < frame_.weights[0];
  const bool may_model =
      frame_.gradients(0) && !frame_.gradients(1) && !negligible && !model_gave_up_;
  const bool direct = may_model && !model_.side(0).has_prox();
  if (frame_.consider_factor(direct ? kSavedGradients * QuasiNewton::gradient_worth(frame_) : 0))
    sliding_.expect_nothing();
  if (!may_model) return;
  const QuasiNewton::Plan plan = QuasiNewton::plan(frame_);
  if (plan.pairs == 0) return;
  if (!newton_ || newton_->plan().direct != plan.direct) {
    newton_.reset();
    newton_ = std::make_unique<QuasiNewton>(frame_, plan);
  }
  if (frame_.coupling_metric.in_use()) {
    frame_.coupling_metric.leave();
    frame_.choose_weights();
  }
  model_gave_up_ = !newton_->begin();
  if (!model_gave_up_) step_ = newton_.get();
}

bool FirstOrder::advance() {
  if (precondition_anew()) return true;
  intact_ = false;
  const bool due = step_->advance(monitor_.one_iteration_left());
  intact_ = true;
  if (!due) return false;

  const auto [z, verdict] = step_->candidate();
  // Measuring a lost point again lets its cause out, to be handled like a failed step.
  if (monitor_.report(z, verdict.finite() ? verdict : monitor_.measure(z, frame_.geometry()),
                      frame_.geometry()))
    return true;
  intact_ = false;
  switch (const Decision decision = step_->decide()) {
    case Decision::kGoOn:
      intact_ = true;
      return false;
    case Decision::kConverging:
    case Decision::kSlow:
      if (restart(decision)) return true;
      break;
    case Decision::kDiverged:
      reject_epoch();
      break;
    case Decision::kGiveUp:
      model_gave_up_ = true;
      step_ = &plain_step();
      frame_.choose_weights();
      break;
    case Decision::kBeginAgain:
      break;
  }
  begin_epoch();
  return false;
}

bool FirstOrder::restart(Decision decision) {
  const auto [z, verdict] = step_->restart_point();
  for (int s : {1, 0}) {
    if (decision == Decision::kSlow && monitor_.offer_ray(s, z[s], frame_.start[s], 1, z))
      return true;
  }
  if (frame_.merit(verdict) < frame_.merit(frame_.start_verdict) / 2) failures_ = 0;
  step_->end_epoch(decision);
  frame_.weights.undamp();
  frame_.choose_weights();
  model_.copy(context_, z, frame_.start);
  frame_.start_verdict = verdict;
  choose_step();
  return false;
}

// A run that is slow, or whose steps fail, may start over in better metrics.
bool FirstOrder::precondition_anew() {
  const bool direct = on_model() && newton_->plan().direct, looping = on_model() && !direct;
  const int failures = all_failures_ > 0 ? all_failures_ : looping && newton_->has_failed();
  const Preconditioning::Change change = preconditioning_.review(
      failures, looping ? newton_->plan().step_price : frame_.prices.step, direct);
  if (change == Preconditioning::Change::kNone) return false;
  start_over();
  return begin_run(change == Preconditioning::Change::kFromBest ? Start::kBest : Start::kLatest);
}

// Goes back to the epoch's start with shorter steps. Unless a gradient showed that L was too
// small, ‖B‖ and both L are suspect.
void FirstOrder::reject_epoch() {
  if (++rejections_ > kMostRejections)
    throw NumericalError(
        "the iterates diverge at every step size: f or g may not be convex and smooth");
  const bool explained = frame_.is_surprised(0) || frame_.is_surprised(1);
  for (int s : kBlocks) {
    if (frame_.gradients(s) && (!explained || frame_.is_surprised(s)))
      frame_.gradients(s)->curvature.distrust(explained);
  }
  if (!explained) {
    frame_.norm *= kDistrust;
    frame_.coupling_metric.distrust(kDistrust);
  }
  frame_.choose_weights();
  frame_.measure_start();
}

template <class Work>
bool FirstOrder::attempt(const Work& work) {
  try {
    try {
      return work();
    } catch (const NumericalError&) {
      context_.agree_on_failure();  // The true cause may be a callback that failed on one rank.
      throw;
    }
  } catch (const NonFinite&) {
    if (++failures_ > kMostFailures) throw;
    last_failure_ = std::current_exception();
    shorten_steps(false);
  } catch (const Overshoot&) {
    if (++failures_ > kMostFailures) throw;
    shorten_steps(true);
  }
  return false;
}

// Goes back to the last sound gradients' points, or to the epoch's start if that is far better. A
// callback that fails there too ends the run. An overshoot has raised its L already.
void FirstOrder::shorten_steps(bool overshoot) {
  intact_ = false;
  ++all_failures_;
  const auto failed = [&](int s) { return frame_.is_local(s) && frame_.gradients(s)->failed(); };
  const bool explained = failed(0) || failed(1);
  bool advanced = explained;
  for (int s : kBlocks) {
    if (!overshoot && frame_.is_local(s) && (!explained || failed(s)))
      frame_.gradients(s)->curvature.shorten();
    advanced &= !frame_.gradients(s) || frame_.gradients(s)->count() >= 3;
  }
  if (!overshoot) frame_.weights.damp();
  // The other block may be what pushes this one out, so it slows down more.
  if (!overshoot && failed(0) != failed(1)) frame_.weights.rescale(failed(0) ? 0.5 : 2);
  model_gave_up_ |= on_model();
  step_ = &plain_step();
  frame_.choose_weights();
  frame_.measure_start();
  if (advanced) {
    for (int s : kBlocks) {
      const double* point =
          frame_.gradients(s) ? frame_.gradients(s)->sound_point() : frame_.blocks[s].centre();
      model_.space(s).copy(context_, point, frame_.scratch[s]);
      model_.side(s).project(context_, frame_.scratch[s]);
    }
    const Verdict sound = frame_.measure(view(frame_.scratch)).verdict;
    const double merit = frame_.merit(sound), merit_at_start = frame_.merit(frame_.start_verdict);
    if (merit < merit_at_start / 2) failures_ = 0;
    if (merit < kSetback * merit_at_start) {
      std::swap(frame_.start, frame_.scratch);
      frame_.start_verdict = sound;
    }
  }
  // Short epochs let the steps grow back soon.
  frame_.restarts.begin_run();
  sliding_.expect_nothing();
  begin_epoch();
}

bool FirstOrder::begin_run(Start from) {
  ResidualTest& residuals = termination_.residuals();
  intact_ = model_gave_up_ = false;
  step_ = &plain_step();
  preconditioning_.probe_smoothness_near(
      view(from == Start::kLatest ? frame_.start : monitor_.best()), residuals);
  frame_.weights.rescale(frame_.temporary.reset());
  sliding_.expect_nothing();
  frame_.weights.guess(context_, model_, residuals, frame_.metric, frame_.norm,
                       {frame_.smoothness(0), frame_.smoothness(1)});
  frame_.choose_weights();
  if (from != Start::kBestAgain) frame_.restarts.begin_run();
  frame_.restarts.add_work(std::exchange(adopted_steps_, 0) * frame_.prices.step);
  return attempt([&] {
    if (from == Start::kLatest) {
      frame_.measure_start();
    } else {
      if (monitor_.report_start(frame_.start, frame_.start_verdict, frame_.geometry())) return true;
      frame_.start_verdict = frame_.reweighed(view(frame_.start), frame_.start_verdict);
    }
    choose_step();
    begin_epoch();
    return false;
  });
}

void FirstOrder::iterate(bool resume) {
  rejections_ = failures_ = 0;
  if (!resume) all_failures_ = 0;
  if (preconditioning_.begin(resume, termination_.residuals().reference_is_start())) start_over();
  const auto report_best = [&] {
    // The best point may meet this call's tolerance already.
    const PointView z = view(frame_.scratch);
    model_.copy(context_, view(monitor_.best()), frame_.scratch);
    return monitor_.report(z, monitor_.measure(z, frame_.geometry()), frame_.geometry());
  };
  if (resume && intact_ ? attempt(report_best)
                        : begin_run(resume ? Start::kBestAgain : Start::kBest))
    return;
  while (!attempt([&] { return advance(); })) {
    // Only a failed check passes the limit, and then the start is the point to end at.
    if (monitor_.at_iteration_limit() &&
        monitor_.report(view(frame_.start), frame_.start_verdict, frame_.geometry()))
      return;
  }
  // Steps that were shortened to nothing stall, and the failures are the cause.
  if (monitor_.status() == Status::kStalled && last_failure_ && failures_ > kMostFailures / 3)
    std::rethrow_exception(last_failure_);
}

std::vector<double> FirstOrder::tuning() const {
  if (preconditioning_.is_learned()) return {};  // It would not fit the metrics of a new solver.
  return {frame_.factor_shrinkage() * frame_.weights.balance(), frame_.smoothness(0),
          frame_.convexity(0), frame_.smoothness(1), frame_.convexity(1)};
}

void FirstOrder::set_tuning(const std::vector<double>& values) {
  intact_ = false;
  const bool given = values.size() == 5;
  frame_.weights.set_balance(given ? values[0] / frame_.factor_shrinkage() : 0);
  for (int s : kBlocks) {
    if (given && frame_.gradients(s))
      preconditioning_.restore_curvature(s, values[1 + 2 * s], values[2 + 2 * s]);
  }
}

double FirstOrder::share_steps(Point& inverse_steps) const {
  for (int s : kBlocks) {
    inverse_steps[s] = frame_.metric[s].expanded(model_.space(s).size);
    const double balance = frame_.factor_shrinkage() * frame_.weights.balance();
    for (Index i = 0; i < inverse_steps[s].size(); ++i)
      inverse_steps[s][i] *= s ? 1 / balance : balance;
  }
  return frame_.restarts.total_work() / frame_.prices.step;
}

// Keeps the typical ratio of x's steps to y's.
void FirstOrder::adopt_steps(const Point& inverse_steps, double steps) {
  Pair<double> level;
  for (int s : kBlocks) {
    const auto [logs, count] = model_.space(s).sum(context_, [&](Index i) {
      const double known = inverse_steps[s][i];
      return known > 0 ? Sums<2>{rough_log2(known / frame_.metric[s][i]), 1} : Sums<2>{};
    });
    if (count == 0) return;
    level[s] = logs / count;
  }
  frame_.weights.set_balance(std::exp2((level[0] - level[1]) / 2) / frame_.factor_shrinkage());
  adopted_steps_ = steps;
}

void FirstOrder::describe(Details& details) const {
  const bool projects = on_model() && newton_->plan().direct && frame_.factor.ready();
  if (frame_.blocks[1].factor || projects) details["metric_entries"] = frame_.factor.entries();
  if (on_model()) details["quasi_newton_pairs"] = Index{newton_->plan().pairs};
}

void FirstOrder::run_fixed_epoch(PointView start, Pair<double> weights, Pair<double> smoothness,
                                 double theta, Index steps) {
  context_.start(0);
  intact_ = false;
  sliding_.run_fixed_epoch(start, weights, smoothness, theta, steps, monitor_.best());
}

}  // namespace saddleslide
