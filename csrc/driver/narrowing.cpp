#include "driver/narrowing.hpp"

#include <utility>

namespace saddleslide {
namespace {

// Steps before the first look at the whole model, and their growth before each later one. A set is
// looked at after the work of the third number of steps on the whole model.
constexpr double kFirstLook = 100, kLookGrowth = 1.2, kWorkPerLook = 10;
// Sets begin at the first share of the whole model's work, and end at the second.
constexpr double kWorthwhile = 0.4, kTooLarge = 0.6;
// A set is replaced if its work could fall to the first share, or the second share of the squared
// residual lies outside it.
constexpr double kShrinkage = 0.7, kOutside = 0.01;
// A point has gone astray if this many entries would enter, for each in the set.
constexpr double kAstray = 0.5;
// Sets grow wider after so many in which the error has not halved.
constexpr double kPatience = 6;
// Factors follow each other while each costs this many steps on the whole model at most, or all
// together this share of the work so far.
constexpr double kCheapFactor = 30, kFactorShare = 0.5;
// Otherwise the first is doubted by the first number, and each that fails multiplies that by the
// second.
constexpr double kFirstDoubt = 2, kDoubt = 4;
// Without B, a set that may still change is solved to this share of the whole model's error.
constexpr double kRoughShare = 0.03;
constexpr double kLeastShare = 1e-4;
// A ray is followed for this multiple of the point's length.
constexpr double kFar = 1e3;

}  // namespace

// True if z calls for another set, which is left in choice_.
bool Narrowing::look(PointView z, bool factored) {
  if (!chooser_) {
    Magnitudes& magnitudes = whole_.termination().magnitudes();
    chooser_.emplace(whole_.context(), whole_.model(),
                     Pair<const Coefficient*>{&magnitudes.metric(0), &magnitudes.metric(1)});
    point_ = whole_.model().new_point();
  }
  choice_ = chooser_->choose(z, spare_, restriction_);
  next_look_ = set_ ? steps() + kWorkPerLook / work_ : kLookGrowth * steps();
  // A set that lacks entries it cannot do without sends the other block far out. Such a point only
  // shows which those are. So does an interior point, whose open multipliers lie mid-range.
  if (is_coupled_ && choice_.entering > (factored ? 0 : kAstray)) {
    choice_ = chooser_->extend(*restriction_, spare_);
  } else if (!factored) {
    whole_.model().copy(whole_.context(), z, point_);
    has_moved_ = true;
  }
  if (!set_) return choice_.work <= kWorthwhile;
  return choice_.outside > kOutside || choice_.work < kShrinkage * work_;
}

// In the whole model's numbering.
Planner::Experience Narrowing::experience_of(Solve& last) {
  Planner::Experience experience = last.planner().experience();
  const bool is_sound = std::exchange(has_moved_, false);
  for (int s : kBlocks) {
    Vector& known = experience.inverse_steps[s];
    if (is_sound && known.data()) {
      inverse_steps_[s] = restriction_ ? Vector(whole_.model().space(s).size) : std::move(known);
      if (restriction_) restriction_->spread(s, known, inverse_steps_[s]);
    }
    known =
        inverse_steps_[s].data() ? Vector(inverse_steps_[s], inverse_steps_[s].size()) : Vector();
  }
  if (!restriction_) experience.spent = experience.next_pricing = 0;
  return experience;
}

void Narrowing::take_set(Solve& last) {
  Planner::Experience experience = experience_of(last);
  const PointView z = view(point_);
  leave_set();
  const Pair<Index> sizes{total(Index(choice_.kept[0].size())),
                          total(Index(choice_.kept[1].size()))};
  if (choice_.work > kTooLarge || sizes[0] == 0) return whole_.start_over(z, std::move(experience));
  for (int s : kBlocks) {
    if (experience.inverse_steps[s].data())
      experience.inverse_steps[s] = selected(experience.inverse_steps[s], choice_.kept[s]);
  }
  whole_.monitor().announce({"working_set", {}, sizes});
  experience.factor_doubt = std::exchange(factors_next_, false) ? 0 : factor_doubt_;
  try {
    set_ = std::make_unique<Transformed>(whole_, chooser_->restriction(std::move(choice_.kept), z),
                                         &z);
  } catch (...) {
    whole_.start_over(z, {});
    throw;
  }
  restriction_ = &static_cast<Restriction&>(set_->transform());
  set_->inner().planner().inherit(std::move(experience));
  work_ = choice_.work;
  next_look_ = steps() + kWorkPerLook / work_;
}

void Narrowing::leave_set() {
  set_.reset();
  restriction_ = nullptr;
  work_ = 1;
}

bool Narrowing::step_on_all() {
  Monitor& monitor = whole_.monitor();
  monitor.announce({"whole"});
  monitor.should_pause = [&](PointView z) { return steps() >= next_look_ && look(z); };
  whole_.planner().run();
  monitor.should_pause = nullptr;
  if (!monitor.is_paused()) return true;
  take_set(whole_);
  return false;
}

// The set is solved, but not the whole model. True if the set stays, with a tighter tolerance.
bool Narrowing::follow_solution() {
  const Monitor &monitor = whole_.monitor(), &inner = set_->inner().monitor();
  const bool factored = is_coupled_ && set_->inner().planner().has_factored();
  look(set_->point(), factored);
  if (factored && choice_.entering > 0) progress_.excuse();
  if (choice_.outside > (is_coupled_ ? kOutside : 0)) return false;
  if (inner.goal() <= share_ * monitor.goal())
    share_ = smaller(share_, inner.best_verdict().error() / monitor.goal()) / 3;
  if (share_ >= kLeastShare) return true;
  if (choice_.outside == 0) spare_ = kInfinity, choice_.work = 1;
  share_ = 1;
  return false;
}

// The set has no solution. A point far along its ray shows what it lacks.
void Narrowing::follow_ray(int s) {
  const Space& space = whole_.model().space(s);
  const double length = kFar * (1 + space.norm(whole_.context(), point_[s]));
  Vector far(point_[s], space.size);
  for (Index i = 0; i < space.size; ++i) far[i] += length * set_->point()[s][i];
  PointView z = view(point_);
  z[s] = far;
  chooser_->choose(z, spare_, restriction_);
  choice_ = chooser_->extend(*restriction_, spare_);
}

bool Narrowing::step_on_set() {
  Monitor& monitor = whole_.monitor();
  Planner& planner = whole_.planner();
  Solve& inner = set_->inner();
  const bool is_rough = !is_coupled_ && choice_.outside > 0;
  const double rough =
      is_rough ? kRoughShare * smaller(monitor.last().normwise(), 1) / monitor.goal() : 0;
  const Status status = set_->run(larger(share_, rough), [&](Solve&) {
    inner.monitor().should_pause = [&](PointView z) {
      return is_coupled_ && steps() >= next_look_ &&
             (look(set_->undone(z)) ||
              planner.is_factor_due(inner.context().work(), progress_.level()));
    };
    inner.planner().run();
  });
  planner.note_detail("working_set",
                      total(inner.model().space(0).size + inner.model().space(1).size));
  double error = inner.monitor().best_verdict().normwise();
  if (!inner.monitor().is_paused()) {
    if (set_->conclude(status)) return true;
    error = monitor.last().normwise();
    if (inner.planner().has_factored()) {
      const double cost = inner.planner().factor_work();
      spent_on_factors_ += cost, has_tried_factor_ = true;
      factors_next_ = cost < kCheapFactor * planner.problem_work() ||
                      spent_on_factors_ + cost <
                          kFactorShare * (planner.work_so_far() + inner.context().work());
      if (!factors_next_) factor_doubt_ *= kDoubt;
    }
    if (status == Status::kSolved) {
      if (follow_solution()) return false;
    } else if (status == Status::kInfeasible || status == Status::kUnbounded) {
      follow_ray(status == Status::kInfeasible);
    } else {
      spare_ *= 2, choice_.work = 1;
    }
  }
  planner.book_set(inner.context().work());
  if (planner.is_factor_due(0, progress_.level())) {
    if (std::exchange(has_tried_factor_, true)) {
      planner.turn_to_factor();
      monitor.hold(view(point_));
      leave_set();
      next_look_ = kInfinity;
      return false;
    }
    factors_next_ = true;  // A set's own factor costs less than the whole's, and may be enough.
  }
  progress_.note(error);
  if (progress_.idle() >= kPatience) spare_ *= 2, progress_.excuse();
  take_set(inner);
  return false;
}

bool Narrowing::begin() {
  // A start from a solution on a set shows at once which entries rest, and so does any without B.
  const bool at_once = !is_coupled_ || set_;
  leave_set();
  chooser_.reset();
  inverse_steps_ = {};
  spare_ = share_ = 1, factor_doubt_ = kFirstDoubt, spent_on_factors_ = 0;
  factors_next_ = has_tried_factor_ = false;
  earlier_steps_ = 0, next_look_ = kFirstLook, progress_ = Progress();
  if (!at_once) return false;
  const bool is_worthwhile = look(view(whole_.monitor().best()));
  if (whole_.monitor().report_exact(view(point_))) return true;
  whole_.monitor().hold(view(point_));  // The test's own step would leave no entry at rest.
  next_look_ = kFirstLook;
  if (is_worthwhile) choice_.outside = 1, take_set(whole_);
  return false;
}

void Narrowing::run() {
  Planner& planner = whole_.planner();
  if (planner.request() != "auto" ||
      whole_.context().on_any_rank(whole_.monitor().memory_limit() == 0) ||
      !WorkingSet::suits(whole_.context(), whole_.model()))
    return planner.run();
  planner.expect_working_sets();
  is_coupled_ = total(whole_.model().space(1).size) > 0;
  if (!whole_.resumes() && begin()) return;
  struct Ending {
    Narrowing& narrowing;
    ~Ending() {
      narrowing.earlier_steps_ = narrowing.steps();
      narrowing.whole_.monitor().should_pause = nullptr;
    }
  } ending{*this};
  while (!(set_ ? step_on_set() : step_on_all())) continue;
  if (!set_) planner.drop_detail("working_set");
}

}  // namespace saddleslide
