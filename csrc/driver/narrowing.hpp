// Solves a model through a sequence of working sets, while they save most of the work.
//
// Steps on the whole model come first, and show which entries rest. Each set is then scaled and
// planned afresh, so it may be factored when the whole cannot. It is looked at between epochs, and
// replaced once entries outside would move, or it could shrink.
//
// A set is not presolved, although a network's would shrink tenfold. Steps keep the multipliers
// that a set leaves open near those by which the entries outside were judged, and an undo does not.
#pragma once

#include "driver/transformed.hpp"
#include "transform/working_set.hpp"

namespace saddleslide {

class Narrowing {
 public:
  explicit Narrowing(Solve& whole) : whole_(whole) {}

  // A Solve::Strategy.
  void run();

 private:
  // Those that return a bool, but for look(), return true once the run is over.
  bool begin();
  bool step_on_all();
  bool step_on_set();
  bool follow_solution();
  void follow_ray(int s);
  bool look(PointView z, bool factored = false);
  Planner::Experience experience_of(Solve& last);
  void take_set(Solve& last);
  void leave_set();

  Index total(Index count) const {
    return static_cast<Index>(whole_.context().sum_over_ranks(static_cast<double>(count)));
  }
  double steps() const {
    return earlier_steps_ + static_cast<double>(whole_.monitor().iterations());
  }

  Solve& whole_;
  bool is_coupled_ = false;
  std::optional<WorkingSet> chooser_;
  std::unique_ptr<Transformed> set_;
  Restriction* restriction_ = nullptr;  // that of set_
  double work_ = 1;                     // of a step on it, over that of a step on all

  // The next set, and the last sound point, with the inverse steps that reached it.
  WorkingSet::Choice choice_;
  Point point_, inverse_steps_;
  bool has_moved_ = false;  // that point is newer than the set

  double spare_ = 1;  // as in WorkingSet::choose
  double share_ = 1;  // a set's tolerance over the whole model's
  double factor_doubt_ = 1, spent_on_factors_ = 0;
  bool factors_next_ = false, has_tried_factor_ = false;
  double earlier_steps_ = 0, next_look_ = 0;
  Progress progress_;  // of the error, in sets
};

}  // namespace saddleslide
