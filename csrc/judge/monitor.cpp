#include "judge/monitor.hpp"

namespace saddleslide {
namespace {

constexpr std::size_t kHistoryLength = 1024;
constexpr double kProgress = 0.9;
// A run has stalled after this many calls without progress, and as many again per call before.
// A long chain takes as many steps to cross. Near the rounding floor there is little to wait for.
constexpr double kRoundingError = 1e-13;
constexpr double kPatienceAtRounding = 2000, kPatienceFactorAtRounding = 1;
constexpr double kPatience = 3e5, kPatiencePerUnknown = 10, kPatienceFactor = 20;
// A point that passes only thanks to a far origin is improved until the calls have grown this much.
constexpr double kSettling = 2, kSettlingCalls = 2000;
// The last number grows with its error about a natural origin, from the first multiple of tol on.
constexpr double kOffPromise = 3, kMostZeal = 20;
// Or without a limit, while it is this far off about a natural origin and not yet at rounding.
constexpr double kDoubtful = 1e-2, kAtRounding = 1e-12;
// Where a shift may be hidden, the gap is taken down to this share of tol.
constexpr double kHiddenShare = 1e-5;
// No tolerance asks for more than these of a point that has passed.
constexpr double kFinestSettling = 1e-6, kDeepest = 1e-13;
// A point that fails is examined again once the calls have grown by a factor between these. The
// nearer it came, the sooner.
constexpr double kShortestWait = 1.02, kLongestWait = 1.25;
constexpr double kAstray = 0.01;
constexpr double kFewUnknowns = 1000;
// A block that has come this much nearer to its reference point may belong there.
constexpr double kCollapse = 1e-4;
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

Monitor::History::History() { records_.reserve(kHistoryLength); }

void Monitor::History::clear() {
  records_.clear();
  checks_ = 0;
  checks_per_record_ = 1;
}

void Monitor::History::add(const Record& record) {
  if (checks_ > 0 && (checks_ - 1) % checks_per_record_ != 0) records_.pop_back();
  if (records_.size() == kHistoryLength) {
    for (std::size_t k = 0; k < kHistoryLength / 2; ++k) records_[k] = records_[2 * k];
    records_.resize(kHistoryLength / 2);
    checks_per_record_ *= 2;
  }
  records_.push_back(record);
  ++checks_;
}

void Monitor::History::end_with(Record record) {
  if (records_.empty()) return add(record);
  record.time = larger(record.time, records_.back().time);
  if (records_.back().iteration != record.iteration) return add(record);
  records_.back() = record;
}

Monitor::Monitor(Context& context, Model& model, Judge& judge)
    : context_(context),
      model_(model),
      judge_(judge),
      best_(model.new_point()),
      spare_(model.new_point()) {
  message_.reserve(256);
}

void Monitor::begin(const Options& options) {
  options_ = options;
  history_.clear();
  iterations_ = 0;
  unknowns_ = context_.sum_over_ranks(static_cast<double>(best_[0].size() + best_[1].size()));
  solved_before_ = has_passed();
  passed_at_ = kInfinity;
  refused_ = farthest_ = {};
  begin_method();
}

void Monitor::begin_method() {
  gate_ = (model_.program ? kProgramGate : 1) * goal();
  wait_ = kLongestWait;
  progress_error_ = progress_residual_ = kInfinity;
  progress_calls_ = examined_at_ = gap_due_at_ = calls();
}

Options Monitor::remaining_options() const {
  Options rest = options_;
  rest.max_iter -= iterations_;
  rest.time_limit -= context_.elapsed();
  return rest;
}

void Monitor::forget() {
  best_verdict_ = Verdict{};
  solved_before_ = false;
}

double Monitor::calls() const {
  return static_cast<double>(model_.products + model_.side(0).calls + model_.side(1).calls);
}

// A point that is plainly far off about its natural origin does not stand if a limit cuts its
// improvement short.
bool Monitor::finish(Status status, std::string_view message) {
  const bool limit = status == Status::kIterationLimit || status == Status::kTimeLimit ||
                     status == Status::kStopped;
  if (limit && has_passed() && is_doubtful() && best_verdict_.may_be_shifted) {
    passed_at_ = kInfinity;
    refused_[0] = best_verdict_.unshifted_error;
  }
  status_ = has_passed() ? Status::kSolved : status;
  message_ = has_passed() || message.empty() ? default_message(status_) : message;
  if (has_passed() && best_verdict_.error() > goal())
    message_ = "the certified duality gap is within `gap`";
  return true;
}

bool Monitor::prove(int s) {
  passed_at_ = kInfinity;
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
          static_cast<double>(model_.products)};
}

// Residuals within the tolerance would contradict a limit, so they give way to what did fail.
Record Monitor::summary() const {
  Record row = record(best_verdict_);
  if (status_ == Status::kSolved || !(larger(row.residual_x, row.residual_y) <= goal())) return row;
  row.residual_x = larger(row.residual_x, refused_[0]);
  row.residual_y = larger(row.residual_y, refused_[1]);
  return row;
}

// Among points that meet the norm-wise test, the later is the better.
void Monitor::keep_if_better(PointView z, const Verdict& verdict) {
  if (has_passed() || !std::isfinite(verdict.normwise()) ||
      verdict.normwise() > larger(best_verdict_.normwise(), goal()))
    return;
  model_.copy(context_, z, best_);
  best_verdict_ = verdict;
}

bool Monitor::passes(const Verdict& verdict) const {
  return verdict.audited &&
         (verdict.error() <= goal() || (options_.gap > 0 && verdict.certified_gap <= options_.gap));
}

bool Monitor::is_doubtful() const {
  return best_verdict_.unshifted_error > kDoubtful && best_verdict_.normwise() > kAtRounding;
}

// Constraints that contradict each other by less than tol may be rounded data, or lie about a far
// origin. Both statuses are then true, and only the user's units are left to choose by.
bool Monitor::admits_rays() const {
  return !has_passed() || is_doubtful() || best_verdict_.violation > kPlainContradiction;
}

bool Monitor::is_settled(double share) const {
  const Verdict& verdict = best_verdict_;
  if (!has_passed() || verdict.error() > goal() || (iterations_ == 0 && solved_before_))
    return has_passed();
  // Putting entries on their bounds, which only a quadratic program is spared, costs digits.
  const bool near = model_.program ? verdict.relative(1) <= share * goal()
                                   : verdict.normwise() <= std::sqrt(share) * goal();
  const double depth = larger(share * goal() * (verdict.may_be_shifted ? share : 1), kDeepest);
  const bool deep = share == 1 || (near && !(verdict.estimated_gap > depth));
  if (verdict.may_hide_shift && verdict.estimated_gap > larger(kHiddenShare * goal(), kDeepest))
    return false;
  return deep && verdict.unshifted_error <= larger(share, 0.1) * larger(goal(), kFinestSettling);
}

bool Monitor::is_linear_system() const {
  return judge_.smooth() && model_.side(0).quadratic() && model_.side(1).quadratic();
}

// The exact verdict at or near z. If it passes, its point becomes best().
Verdict Monitor::examine(PointView z, const Verdict* measured, const Geometry* geometry, int held) {
  const bool known = measured && !model_.side(0).has_prox() && !model_.side(1).has_prox();
  Verdict exact = known ? *measured : judge_.certify(z, geometry, spare_, held);
  if (!known) z = view(spare_);
  judge_.audit(z, goal(), options_.gap > 0, exact);
  examined_at_ = calls();
  if (passes(exact)) {
    context_.agree_on_failure();  // A verdict that rests on another rank's failed callback must not
                                  // stand.
    const auto doubt = [](const Verdict& v) {
      return v.error() + v.estimated_gap + v.unshifted_error;
    };
    if (!has_passed() || !(doubt(exact) > doubt(best_verdict_))) {
      model_.copy(context_, z, best_);
      best_verdict_ = exact;
    }
    passed_at_ = smaller(passed_at_, examined_at_);
  } else if (held < 0) {
    for (int s : kBlocks)
      refused_[s] =
          std::max({exact.relative(s), exact.entrywise[s], s == 0 ? exact.program_gap : 0});
  }
  return exact;
}

void Monitor::try_to_pass(PointView z, const Verdict& measured, const Geometry& geometry) {
  const bool overdue = measured.error() <= goal()
                           ? calls() >= wait_ * examined_at_ + 100
                           : model_.program && calls() >= 2 * examined_at_ + 100;
  const bool at_gate = measured.error() <= gate_;
  if (!at_gate && !overdue && !(options_.gap > 0 && calls() >= gap_due_at_))
    return try_reference_blocks(z, measured, &geometry);
  const Verdict exact = examine(z, &measured, &geometry);
  if (options_.gap > 0) {
    // A gap seldom falls faster than the fourth power of the calls.
    gap_due_at_ = calls() * smaller(std::pow(exact.certified_gap / options_.gap, 0.25), 2);
  }
  const double excess = passes(exact) ? exact.unshifted_error / larger(goal(), kFinestSettling)
                                      : exact.error() / goal();
  wait_ = clamped(std::pow(excess, 0.1), kShortestWait, kLongestWait);
  if (at_gate) gate_ = measured.error() * clamped(1 / excess, 0.2, 0.8);
  if (!passes(exact)) try_reference_blocks(z, exact, &geometry);
}

// If the solution has x = x°, a block's scale may vanish along with its residual: that of y, or
// that of x where nothing couples it. Then the point with x° in place of x is exact.
void Monitor::try_reference_blocks(PointView z, const Verdict& verdict, const Geometry* geometry) {
  const auto within = [&](int s) { return verdict.relative(s) <= goal(); };
  for (int s : kBlocks) {
    farthest_[s] = larger(farthest_[s], verdict.distance[s]);
    const bool other_lost = within(s) && verdict.change[s] <= goal() * verdict.scale[s] &&
                            verdict.relative(1 - s) > larger(100 * goal(), 1e-6);
    const bool itself_lost = within(1 - s) && judge_.data_norm(s) == 0 && verdict.relative(s) > 0.5;
    const bool collapsed =
        ((verdict.audited || model_.program) && verdict.distance[s] <= kCollapse * farthest_[s]) ||
        (verdict.audited && verdict.change[s] > 0 &&
         verdict.change[s] <= goal() * verdict.scale[s]);
    const bool unneeded =
        s == 1 && within(1) && judge_.data_norm(0) == 0 && (verdict.audited || model_.program);
    if (has_passed() || verdict.distance[s] == 0 ||
        !((!model_.program && (other_lost || itself_lost)) || collapsed || unneeded))
      continue;
    PointView snapped = z;
    snapped[s] = judge_.reference()[s];
    const bool measures = geometry && !model_.program;
    const Verdict measured = measures ? judge_.measure(snapped, *geometry) : Verdict{};
    if (measures && !(measured.error() <= goal())) continue;
    const Verdict* known = measures ? &measured : nullptr;
    if (judge_.can_hold(s) && passes(examine(snapped, known, geometry, s))) return;
    if (measures && !judge_.smooth()) examine(snapped, known, geometry);
  }
}

bool Monitor::has_stalled(const Verdict& verdict) {
  if (verdict.error() < kProgress * progress_error_ ||
      verdict.absolute() < kProgress * progress_residual_) {
    progress_error_ = smaller(progress_error_, verdict.error());
    progress_residual_ = smaller(progress_residual_, verdict.absolute());
    progress_calls_ = calls();
  }
  const double patience =
      progress_error_ < kRoundingError
          ? kPatienceAtRounding + kPatienceFactorAtRounding * progress_calls_
          : kPatience + kPatiencePerUnknown * unknowns_ + kPatienceFactor * progress_calls_;
  return calls() - progress_calls_ > patience;
}

bool Monitor::conclude_check(PointView z, const Verdict& verdict, bool done) {
  if (context_.has_ranks()) context_.agree_on_failure();
  keep_if_better(z, verdict);
  const Record row = record(done ? best_verdict_ : verdict);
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
  // A linear system is asked for its residual, which its condition number parts from the rest.
  const bool settles_by_residual = is_linear_system() && unknowns_ > kFewUnknowns;
  try_to_pass(z, verdict, geometry);

  const double off = best_verdict_.normwise() > kAtRounding ? best_verdict_.unshifted_error : 0;
  const double zeal = clamped(off / (kOffPromise * larger(goal(), kFinestSettling)), 1, kMostZeal);
  const bool spent =
      has_passed() && !is_doubtful() && calls() >= kSettling * passed_at_ + zeal * kSettlingCalls;
  if (conclude_check(z, verdict, is_settled(1) || spent || (has_passed() && settles_by_residual)))
    return true;
  if (has_stalled(verdict) || (!has_passed() && should_give_way && should_give_way()))
    return finish(Status::kStalled);
  return false;
}

bool Monitor::report_exact(PointView z, double share) {
  last_ = examine(z, nullptr, nullptr);
  if (!passes(last_)) {
    keep_if_better(view(spare_), last_);
    try_reference_blocks(z, last_, nullptr);
  }
  return conclude_check(z, last_, is_settled(share));
}

bool Monitor::offer(PointView z, double share) {
  const Verdict verdict = examine(z, nullptr, nullptr);
  if (!passes(verdict) || !is_settled(share)) return false;
  return conclude_check(z, verdict, true);
}

bool Monitor::report_start(Point& z, Verdict& verdict, const Geometry& geometry) {
  model_.copy(context_, view(best_), z);
  verdict = judge_.measure(view(z), geometry);
  if (!(verdict.error() <= goal() && judge_.smooth()) && judge_.wild(view(z))) {
    const Verdict tame = judge_.measure(view(judge_.reference()), geometry);
    // With simple terms, a step from a wild point rounds to nothing and so measures nothing.
    if (!judge_.smooth() || !(verdict.absolute() < tame.absolute() / 2)) {
      model_.copy(context_, view(judge_.reference()), z);
      verdict = tame;
    }
  }
  if (!verdict.finite())
    throw NumericalError("the residuals overflow at the start; rescale the problem");
  return report(view(z), verdict, geometry);
}

void Monitor::assess_best(bool may_pass) {
  if (may_pass && passes(examine(view(best_), nullptr, nullptr)))
    finish(status_, std::string(message_));
  Verdict verdict = best_verdict_;
  judge_.assess(view(best_), goal(), verdict);
  best_verdict_ = verdict;
  if (model_.program) history_.end_with(summary());
}

void Monitor::discard_best_if_astray() {
  if (model_.program) return;
  Verdict verdict = best_verdict_;
  judge_.assess(view(best_), goal(), verdict);
  if (!(verdict.error() > kAstray)) return;
  model_.copy(context_, view(judge_.reference()), best_);
  forget();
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
