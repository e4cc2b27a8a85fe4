#include "methods/interior/interior_point.hpp"

namespace saddleslide {
namespace {

constexpr int kMostSteps = 500;
// Steps that may pass without the error halving: in general, once the products of slacks and
// multipliers no longer matter, and once a point has passed.
constexpr int kPatience = 50, kPatienceAtTheEnd = 8, kPatienceAfterPassing = 5;
constexpr double kNegligibleGap = 1e-26;
// The point is tested as a ray after a step that cuts τ to this share, or once it has grown this
// much.
constexpr double kFallOfTau = 0.5, kRunningAway = 1e6;
constexpr double kGone = 1e22;  // From this growth no path returns.
// With ill-conditioned rows, a point that passes can still be poor. Where a step is
// cheap, the method goes on until it is this much better than asked.
constexpr double kExtraAccuracy = 1e-3, kCheapStep = 2e7, kCheapStepWithCones = 5e5;
// An uncoupled unknown is offered as a ray at once if its gradient is this share of its products.
constexpr double kPlainViolation = 1e-3;
constexpr double kUsualSteps = 22, kSolvesPerStep = 5, kLeastCost = 1500;
constexpr double kStepsWithCones = 35, kPerMember = 1200, kProxesPerStep = 8;
// Each further centrality corrector is worth it if a factor costs this many more solves.
constexpr double kSolvesPerCorrector = 8;
constexpr int kUsualCorrections = 3, kMostCorrections = 8;  // of an active set
constexpr int kLeastCorrectors = 4, kMostCorrectors = 6;

}  // namespace

// A dissection saves a third of the flops at best.
InteriorPoint::InteriorPoint(Run& run) : Factoring(run, kUsualSteps / 3) {}

void InteriorPoint::set_up(const Changes& changes) {
  path_.reset();
  // Should the update be interrupted, nothing half done is left.
  std::unique_ptr<StandardForm> kept = std::move(standard_);
  if (!kept || changes.any_matrix()) return;
  kept->update(model_);
  standard_ = std::move(kept);
}

double InteriorPoint::dense_entries() {
  if (!standard_)
    standard_ = std::make_unique<StandardForm>(context_, saddle_form(context_, model_));
  return standard_->dense_entries();
}

const Symmetric& InteriorPoint::matrix() { return standard_->reduced().matrix; }

double InteriorPoint::cost() const {
  const SaddleForm& form = standard_->reduced();
  return (active_set_.is_known() ? kUsualCorrections
          : form.has_cones()     ? kStepsWithCones
                                 : kUsualSteps) *
         (factor_cost() + kSolvesPerStep * solve_cost() +
          kPerMember * static_cast<double>(form.members.size()) + kProxesPerStep * prox_work());
}

double InteriorPoint::least_cost(double problem_work) const {
  if (active_set_.is_known()) return kLeastCost * problem_work * kUsualCorrections / kUsualSteps;
  double members = 0;
  for (int s : kBlocks) {
    for (const Groups& groups : model_.side(s).simple.joints())
      members += groups.has_sum() ? 0 : static_cast<double>(groups.entries());
  }
  return kUsualSteps * kProxesPerStep * prox_work() +
         larger(kLeastCost * (problem_work - prox_work()), kStepsWithCones * kPerMember * members);
}

bool InteriorPoint::test_uncoupled(double least_share) {
  for (int s : {1, 0}) {
    if (standard_->uncoupled_ray(s, point_) > least_share &&
        monitor_.offer_ray(s, point_[s], nullptr, 1, view(monitor_.best())))
      return true;
  }
  return false;
}

bool InteriorPoint::test_rays() {
  standard_->restore(path_->point(false), point_);
  for (int s : {1, 0}) {
    if (monitor_.offer_ray(s, point_[s], nullptr, 1, view(monitor_.best()))) return true;
  }
  return false;
}

// The test of a quadratic program, or of one with cones, takes points inside the bounds. Any other
// needs them met exactly, as do balls, norms and simplices.
bool InteriorPoint::report() {
  const auto only_cones = [&](int s) {
    return model_.side(s).simple.joints().size() == model_.side(s).simple.cones();
  };
  const bool inside = model_.program || (model_.conic() && only_cones(0) && only_cones(1));
  const double share = factor_cost() + kProxesPerStep * prox_work() <=
                               (model_.conic() ? kCheapStepWithCones : kCheapStep)
                           ? kExtraAccuracy
                           : 1;
  standard_->restore(path_->point(!inside), point_);
  const bool is_over = monitor_.report_exact(view(point_), share);
  if (!model_.program || monitor_.last().normwise() > monitor_.goal()) return is_over;
  // Users tell what binds by the multipliers that are not zero.
  standard_->restore(path_->point(true), point_);
  if (is_over && monitor_.has_passed()) monitor_.prefer(view(point_));
  return is_over || monitor_.offer(view(point_), share);
}

bool InteriorPoint::has_stalled() {
  if (larger(path_->growth(0), path_->growth(1)) > kGone) return true;
  const Verdict& verdict = monitor_.last();
  const double gap = path_->complementarity();
  log_.first_gap = larger(log_.first_gap, gap);
  log_.gap.note(gap);
  log_.normwise.note(verdict.normwise());
  if (verdict.complete) log_.error.note(verdict.error());
  const bool passed = monitor_.has_passed();
  // Once the norm-wise test is met, a falling gap is all the progress that there is to see.
  const bool at_the_end = gap <= kNegligibleGap * log_.first_gap ||
                          (gap <= 1e-6 * monitor_.goal() * std::fabs(verdict.objective) &&
                           (!verdict.complete || passed));
  double idle =
      verdict.complete ? smaller(log_.normwise.idle(), log_.error.idle()) : log_.normwise.idle();
  if (passed && !at_the_end) idle = smaller(idle, log_.gap.idle());
  log_.idle_at_the_end = idle > 0 && at_the_end ? log_.idle_at_the_end + 1 : 0;
  return idle > (passed ? kPatienceAfterPassing : kPatience) ||
         log_.idle_at_the_end > (passed ? 1 : kPatienceAtTheEnd) || ++log_.steps >= kMostSteps;
}

void InteriorPoint::begin_path(SaddleForm form) {
  log_ = Log();
  const double correctors = kLeastCorrectors + factor_cost() / (kSolvesPerCorrector * solve_cost());
  path_.emplace(context_, std::move(form), *analysis_, most_entries(),
                static_cast<int>(smaller(correctors, kMostCorrectors)));
}

bool InteriorPoint::try_active_set() {
  const SaddleForm& form = standard_->reduced();
  if (!active_set_.begin(context_, form, *analysis_, most_entries())) return false;
  Index booked = active_set_.system().solves();
  for (int round = 0; round < kMostCorrections && !monitor_.one_iteration_left(); ++round) {
    const bool is_right = active_set_.step(context_, form);
    count_products(active_set_.system(), booked);
    monitor_.count_iteration(0);
    if (!is_right) continue;
    standard_->restore(active_set_.point(), point_);
    return monitor_.offer(view(point_));
  }
  return false;
}

bool InteriorPoint::follow_path() {
  do {
    path_->step();
    count_products(path_->system(), log_.booked);
    monitor_.count_iteration(0);
    if (!path_->is_finite()) break;
    if (report()) {
      if (monitor_.has_passed() && !model_.conic() && factor_cost() <= kCheapStep)
        active_set_.learn(standard_->reduced(), path_->point(true));
      return true;
    }
    const bool runs_away =
        path_->last_tau() < kFallOfTau || larger(path_->growth(0), path_->growth(1)) > kRunningAway;
    if (runs_away && test_rays()) return path_.reset(), true;
  } while (!has_stalled());
  return (test_uncoupled(0) || test_rays()) && (path_.reset(), true);
}

void InteriorPoint::iterate(bool resume) {
  for (int s : kBlocks) point_[s].require(model_.space(s).size);
  if (!resume) path_.reset();
  if (!path_ && try_active_set()) return;
  active_set_.forget(), active_set_.drop_factor();
  if (monitor_.report_exact(view(monitor_.best())) || test_uncoupled(kPlainViolation)) return;
  if (!path_) begin_path(standard_->reduced());
  while (!follow_path()) {
    // Rounded data can make constraints contradict each other by too little to count. The path then
    // runs away along a ray that proves nothing, and a second one does without that residual.
    const int s = path_->growth(1) > kRunningAway;
    if (log_.is_second || monitor_.has_passed() || !(path_->growth(s) > kRunningAway)) {
      monitor_.finish(Status::kStalled);
      return path_.reset();
    }
    SaddleForm form = standard_->reduced();
    path_->subtract_least_residual(s, form);
    begin_path(std::move(form));
    log_.is_second = true;
  }
}

}  // namespace saddleslide
