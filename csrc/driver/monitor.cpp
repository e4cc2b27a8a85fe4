#include "driver/monitor.hpp"

#include <utility>

#include "driver/dual_repair.hpp"

namespace saddleslide {
namespace {

constexpr double kProgress = 0.9;
// A run has stalled after this many calls without progress, and as many again per call before.
// A long chain takes as many steps to cross. Near the rounding floor there is little to wait for.
constexpr double kRoundingError = 1e-13;
constexpr double kPatienceAtRounding = 2000, kPatienceFactorAtRounding = 1;
constexpr double kPatience = 3e5, kPatiencePerUnknown = 10, kPatienceFactor = 20;
// Polishing asks for no smaller gap than this.
constexpr double kDeepest = 1e-13;
// A point that fails is examined again once the calls have grown by a factor between these. The
// nearer it came, the sooner.
constexpr double kShortestWait = 1.02, kLongestWait = 1.25;
constexpr double kAstray = 0.01;
// A block that has come this much nearer to its reference point may belong there.
constexpr double kCollapse = 1e-4;
// y is repaired once the gap, or its estimate, is within the first multiple of the goal. That may
// cost the second share of the goal.
constexpr double kRepairable = 30, kAllowance = 0.2;
// A quadratic program's own test can pass before the measured error does.
constexpr double kProgramGate = 10;

const char* default_message(Status status) {
  switch (status) {
    case Status::kSolved:
      return "the residuals and the objective's error are within the tolerance";
    case Status::kIterationLimit:
      return "max_iter was reached";
    case Status::kTimeLimit:
      return "time_limit was reached";
    case Status::kStopped:
      return "the callback asked to stop";
    case Status::kStalled:
      return "progress ended short of the tolerance, which may be too tight for this data and "
             "method";
    case Status::kInfeasible:
      return "the constraints are inconsistent: the certificate is a ray in y along which the "
             "objective rises for every x";
    case Status::kUnbounded:
      return "the objective has no lower bound, as the conditions on x are inconsistent: the "
             "certificate is a ray in x along which it falls for every y";
    default:
      return "the iterates overflowed; rescale the problem";
  }
}

}  // namespace

Monitor::Monitor(Context& context, Model& model, Termination& termination)
    : context_(context),
      model_(model),
      termination_(termination),
      residuals_(termination.residuals()),
      step_(context, model, residuals_),
      best_(model.new_point()),
      spare_(model.new_point()) {
  message_.reserve(256);
}

void Monitor::prepare(const Changes& changes) {
  termination_.prepare(changes, view(best_));
  step_.prepare(changes);
}

void Monitor::begin(const Options& options) {
  options_ = options;
  history_.clear();
  iterations_ = 0;
  unknowns_ = context_.sum_over_ranks(static_cast<double>(best_[0].size() + best_[1].size()));
  passed_ = false;
  refused_ = farthest_ = {};
  termination_.certificates().begin();
  begin_method();
}

void Monitor::begin_method() {
  gate_ = (model_.program ? kProgramGate : 1) * goal();
  wait_ = kLongestWait;
  error_progress_ = residual_progress_ = Progress(kProgress, calls());
  examined_at_ = gap_due_at_ = reference_due_at_ = calls();
}

Options Monitor::remaining_options() const {
  Options rest = options_;
  rest.max_iter -= iterations_;
  rest.given.reset();
  rest.time_limit -= context_.elapsed();
  return rest;
}

void Monitor::announce(const Event& event) {
  if (options_.listener) context_.guard([&] { options_.listener(event); });
}

void Monitor::forget() {
  best_was_last_ = false;
  best_verdict_ = Verdict{};
  aside_verdict_.reset();
}

void Monitor::hold(PointView z) {
  model_.copy(context_, z, best_);
  forget();
}

double Monitor::calls() const {
  return static_cast<double>(model_.products + model_.side(0).calls + model_.side(1).calls);
}

bool Monitor::finish(Status status, std::string_view message) {
  paused_ = false;
  status_ = has_passed() ? Status::kSolved : status;
  message_ = has_passed() || message.empty() ? default_message(status_) : message;
  if (has_passed() && best_verdict_.error() > goal())
    message_ = "the certified duality gap is within `gap`";
  return true;
}

// Constraints that contradict each other by less than tol may be rounded data. A passing point and
// a ray can then both exist, and only the user's units are left to choose by.
bool Monitor::admits_rays() const {
  return !has_passed() || best_verdict_.violation > kPlainContradiction;
}

bool Monitor::offer_ray(int s, const double* to, const double* from, double sign, PointView z) {
  if (!admits_rays() || !termination_.certificates().find(s, to, from, sign, z, goal(), spare_))
    return false;
  passed_ = false;
  return finish(s == 1 ? Status::kInfeasible : Status::kUnbounded);
}

Record Monitor::record(const Verdict& verdict) const {
  const auto calls = [&](int s) {
    const Side& side = model_.side(s);  // An affine side's gradient is read once.
    return static_cast<double>(std::max<Index>(side.calls, !side.linear.is(0)));
  };
  return {static_cast<double>(iterations_),
          context_.elapsed(),
          verdict.relative(0),
          verdict.relative(1),
          calls(0),
          calls(1),
          static_cast<double>(model_.products),
          static_cast<double>(model_.solves),
          verdict.objective,
          verdict.gap};
}

// Residuals within the tolerance would contradict a limit, so they give way to what did fail.
Record Monitor::summary() const {
  Record row = record(best_verdict_);
  if (status_ == Status::kSolved || !(larger(row.residual_x, row.residual_y) <= goal())) return row;
  row.residual_x = larger(row.residual_x, refused_[0]);
  row.residual_y = larger(row.residual_y, refused_[1]);
  return row;
}

// Among points that meet the norm-wise test, the later is the better, unless both verdicts are
// complete.
void Monitor::keep_if_better(PointView z, const Verdict& verdict) {
  if (has_passed() || !std::isfinite(verdict.normwise())) return;
  if (verdict.complete && best_verdict_.complete
          ? verdict.error() > best_verdict_.error()
          : verdict.normwise() > larger(best_verdict_.normwise(), goal()))
    return;
  model_.copy(context_, z, best_);
  best_verdict_ = verdict;
}

bool Monitor::passes(const Verdict& verdict) const {
  return verdict.complete &&
         (verdict.error() <= goal() || (options_.gap > 0 && verdict.certified_gap <= options_.gap));
}

bool Monitor::is_polished(double share) const {
  const Verdict& verdict = best_verdict_;
  if (!has_passed() || share == 1 || verdict.error() > goal()) return has_passed();
  // Putting entries on their bounds, which only a quadratic program is spared, costs digits.
  const bool near = model_.program ? verdict.relative(1) <= share * goal()
                                   : verdict.normwise() <= std::sqrt(share) * goal();
  return near && !(10 * verdict.objective_error > larger(share * goal(), kDeepest));
}

// The verdict where a step from z lands, in spare_. If it passes, that point becomes best().
Verdict Monitor::examine(PointView z, const Geometry* geometry, int held) {
  step_.land(z, geometry, spare_, held);
  const Verdict exact =
      termination_.measure(view(spare_), step_.subgradient(), goal(), options_.gap > 0);
  examined_at_ = calls();
  best_was_last_ = false;
  if (passes(exact)) {
    context_.agree_on_failure();  // No verdict may rest on another rank's failed callback.
    const auto doubt = [](const Verdict& v) { return v.normwise() + 10 * v.objective_error; };
    if (!has_passed() || !(doubt(exact) > doubt(best_verdict_))) {
      model_.copy(context_, view(spare_), best_);
      best_verdict_ = exact, best_was_last_ = true;
    }
    passed_ = true;
  } else if (held < 0) {
    refused_ = {exact.error(0), exact.error(1)};
  }
  return exact;
}

Verdict Monitor::try_to_pass(PointView z, const Verdict& measured, const Geometry& geometry) {
  const bool overdue = measured.error() <= goal()
                           ? calls() >= wait_ * examined_at_ + 100
                           : model_.program && calls() >= 2 * examined_at_ + 100;
  const bool at_gate = measured.error() <= gate_;
  if (!at_gate && !overdue && !(options_.gap > 0 && calls() >= gap_due_at_))
    return try_reference_blocks(z, measured, &geometry), measured;
  const Verdict exact = examine(z, &geometry);
  if (options_.gap > 0 && calls() >= gap_due_at_) {
    double gap = exact.certified_gap;
    const bool is_near = smaller(gap, exact.gap) <= kRepairable * options_.gap;
    if (!has_passed() && is_near &&
        repair_dual(context_, model_, termination_.magnitudes(), view(spare_),
                    kAllowance * options_.gap, repaired_))
      gap = smaller(gap, examine({z[0], repaired_}, &geometry, 1).certified_gap);
    // A gap seldom falls faster than the fourth power of the calls.
    gap_due_at_ = calls() * smaller(std::pow(gap / options_.gap, 0.25), 2);
  }
  const double excess = exact.error() / goal();
  wait_ = clamped(std::pow(excess, 0.1), kShortestWait, kLongestWait);
  if (at_gate) gate_ = measured.error() * clamped(1 / excess, 0.2, 0.8);
  if (!passes(exact)) try_reference_blocks(z, exact, &geometry);
  return exact;
}

// If the solution has x = x°, the terms of a block may vanish along with its residual. The iterates
// then never pass, but the point with x° in place of x does.
void Monitor::try_reference_blocks(PointView z, const Verdict& verdict, const Geometry* geometry) {
  for (int s : kBlocks) {
    farthest_[s] = larger(farthest_[s], verdict.distance[s]);
    const auto lost = [&](int t) {
      return residuals_.data_norm(t) == 0 && verdict.relative(1 - t) <= goal() &&
             (verdict.complete || model_.program || verdict.relative(t) > std::sqrt(goal()));
    };
    const bool collapsed = verdict.distance[s] <= kCollapse * farthest_[s];
    if (has_passed() || verdict.distance[s] == 0 || !(collapsed || lost(0) || lost(1))) continue;
    if (geometry && calls() < reference_due_at_) continue;
    if (s == 1 || verdict.distance[1] == 0) reference_due_at_ = kLongestWait * calls();
    PointView held = z;
    held[s] = residuals_.reference()[s];
    if (geometry && !model_.program && !(measure(held, *geometry).error() <= goal())) continue;
    // Zero is a subgradient at the reference point, unless a user's prox moved that off zero.
    const bool can_hold =
        !model_.side(s).simple.has(Joint::kCallback) || residuals_.reference_norm(s) == 0;
    if (can_hold && passes(examine(held, geometry, s))) return;
    if (geometry && !model_.program && !model_.smooth()) examine(held, geometry);
  }
}

bool Monitor::has_stalled(const Verdict& verdict) {
  error_progress_.note(verdict.error(), calls());
  residual_progress_.note(verdict.absolute(), calls());
  const double before = larger(error_progress_.fell_at(), residual_progress_.fell_at());
  const double patience =
      error_progress_.level() < kRoundingError
          ? kPatienceAtRounding + kPatienceFactorAtRounding * before
          : kPatience + kPatiencePerUnknown * unknowns_ + kPatienceFactor * before;
  return calls() - before > patience;
}

bool Monitor::conclude_check(PointView z, const Verdict& verdict, bool done,
                             const Verdict* examined) {
  if (context_.has_ranks()) context_.agree_on_failure();
  keep_if_better(z, verdict);
  Record row = record(done ? best_verdict_ : verdict);
  if (examined && !done) row.objective = examined->objective, row.gap = examined->gap;
  history_.add(row);
  bool stop = false;
  if (options_.observer)
    context_.guard([&] { stop = options_.observer(row, done ? view(best_) : z); });
  stop = context_.on_any_rank(stop);

  if (done) return finish(Status::kSolved);
  if (stop) return finish(Status::kStopped);
  if (at_iteration_limit()) return finish(Status::kIterationLimit);
  context_.agree();
  return false;
}

bool Monitor::report(PointView z, const Verdict& verdict, const Geometry& geometry) {
  const Verdict examined = try_to_pass(z, verdict, geometry);
  for (int s : {1, 0}) {
    if (has_passed() && offer_ray(s, best_[s], z[s], 1, z)) return true;
  }
  if (conclude_check(z, verdict, has_passed(), &examined)) return true;
  if (should_pause && should_pause(z)) return finish(Status::kStopped), paused_ = true;
  if (has_stalled(verdict) || (should_give_way && should_give_way()))
    return finish(Status::kStalled);
  return false;
}

bool Monitor::report_exact(PointView z, double share) {
  last_ = examine(z, nullptr);
  if (!passes(last_)) {
    keep_if_better(view(spare_), last_);
    try_reference_blocks(z, last_, nullptr);
  }
  return conclude_check(z, last_, is_polished(share));
}

bool Monitor::offer(PointView z, double share) {
  const Verdict verdict = examine(z, nullptr);
  if (!passes(verdict) || !is_polished(share)) return false;
  return conclude_check(z, verdict, true);
}

void Monitor::prefer(PointView z) {
  const Verdict verdict = examine(z, nullptr);
  if (!passes(verdict)) return;
  model_.copy(context_, view(spare_), best_);
  best_verdict_ = verdict;
  history_.end_with(record(verdict));
}

bool Monitor::show(PointView z) {
  step_.land(z, nullptr, spare_);
  best_was_last_ = false;
  return conclude_check(
      view(spare_), termination_.measure(view(spare_), step_.subgradient(), goal(), false), false);
}

bool Monitor::relay(Record row, PointView z) {
  const Record own = record(best_verdict_);
  row = {own.iteration, own.time,   row.residual_x, row.residual_y, own.grad_f,
         own.grad_g,    own.matvec, own.solves,     row.objective,  row.gap};
  history_.end_with(row);
  if (z[0]) hold(z);  // The observer may save it.
  return options_.observer && options_.observer(row, z);
}

bool Monitor::report_undone(PointView z, std::optional<Status> limit) {
  last_ = examine(z, nullptr);
  keep_if_better(view(spare_), last_);
  if (!has_passed() && !limit && !model_.smooth()) {
    // Rounding in the undo may have taken entries off their bounds.
    const Geometry geometry = step_.snapping_geometry(z, termination_.magnitudes());
    examine(z, &geometry);
  }
  if (!has_passed() && !limit) try_reference_blocks(z, last_, nullptr);
  history_.end_with(record(best_verdict_));
  if (at_iteration_limit()) limit = limit.value_or(Status::kIterationLimit);
  return (has_passed() || limit) && finish(limit.value_or(Status::kSolved));
}

bool Monitor::offer_start() {
  const PointView z = view(best_);
  if (!model_.program && residuals_.wild(z)) return false;
  try {
    if (offer(z)) return true;
    if (model_.smooth()) return false;
    const Geometry geometry = step_.snapping_geometry(z, termination_.magnitudes());
    const bool passed = passes(examine(z, &geometry));
    context_.agree_on_failure();
    if (!passed) return false;
  } catch (const NonFinite&) {
    return false;  // The step left the domain of a gradient.
  }
  return conclude_check(z, best_verdict_, true);
}

bool Monitor::report_start(Point& z, Verdict& verdict, const Geometry& geometry) {
  model_.copy(context_, view(best_), z);
  verdict = measure(view(z), geometry);
  if (!(verdict.error() <= goal() && model_.smooth()) && residuals_.wild(view(z))) {
    const Verdict tame = measure(view(residuals_.reference()), geometry);
    // With simple terms, a step from a wild point rounds to nothing and so measures nothing.
    if (!model_.smooth() || !(verdict.absolute() < tame.absolute() / 2)) {
      model_.copy(context_, view(residuals_.reference()), z);
      verdict = tame;
    }
  }
  if (!verdict.finite())
    throw NumericalError("the residuals overflow at the start; rescale the problem");
  return report(view(z), verdict, geometry);
}

Verdict Monitor::assess(PointView z) {
  // A program needs no subgradient, and its spare_ may hold a ray.
  if (!model_.program) step_.land(z, nullptr, spare_);
  best_was_last_ = false;
  // A program has its objective without the rest, which would overrun a time limit.
  return termination_.measure(z, step_.subgradient(), goal(),
                              !model_.program || status_ != Status::kTimeLimit);
}

void Monitor::assess_best(bool may_pass) {
  if (model_.program && has_passed() && best_was_last_) return history_.end_with(summary());
  if (may_pass && status_ == Status::kTimeLimit && !aside_verdict_) {
    best_verdict_ = assess(view(best_));
    if (best_verdict_.error() > goal()) return history_.end_with(summary());
  }
  if (may_pass && passes(examine(view(best_), nullptr))) finish(status_, std::string(message_));
  const Verdict measured = best_verdict_;
  best_verdict_ = assess(view(best_));
  if (aside_verdict_ && !has_passed() && aside_verdict_->error() < best_verdict_.error()) {
    std::swap(best_, aside_);
    best_verdict_ = assess(view(best_));
  } else if (!model_.program) {
    // Between bounds, the length of a step says more than the exact residual does.
    best_verdict_.residual = measured.residual, best_verdict_.scale = measured.scale;
  }
  aside_verdict_.reset();
  if (model_.program) history_.end_with(summary());
}

void Monitor::set_best_aside_if_astray() {
  if (model_.program) return;
  const Verdict verdict = assess(view(best_));
  if (!(larger(verdict.objective_error, best_verdict_.normwise()) > kAstray)) return;
  aside_ = std::exchange(best_, model_.new_point());
  model_.copy(context_, view(residuals_.reference()), best_);
  forget();
  aside_verdict_ = verdict;
}

void Monitor::adopt(Monitor& search) {
  iterations_ += search.iterations_;
  if (search.status_ == Status::kInfeasible) {
    model_.space(1).copy(context_, search.spare_[1], spare_[1]);
  } else if (status_ != Status::kUnbounded) {
    return;
  } else if (search.status_ == Status::kSolved) {
    return model_.copy(context_, view(search.best_), best_);
  }
  finish(search.status_, search.message_);
}

}  // namespace saddleslide
