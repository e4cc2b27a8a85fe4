// Chooses the entries that are worth stepping on. At the solution of a large sparse problem, most
// rest at a bound or a breakpoint: columns at zero, slack rows, samples beyond a margin, zero
// groups, unused strategies. An entry's margin is how far its gradient may change before it moves.
// Each rank chooses among its own entries, and all else is the same on all ranks.
#pragma once

#include "transform/restriction.hpp"

namespace saddleslide {

class WorkingSet {
 public:
  struct Choice {
    Pair<Selection> kept;
    double work = 0;  // of a step on it, over that of a step on all
    // The share of the squared residual that lies outside the last set.
    double outside = 0;
    double entering = 0;  // the entries outside that would move, over those inside
  };

  // `metric` makes the margins of a block comparable.
  WorkingSet(Context& context, Model& model, Pair<const Coefficient*> metric);
  static bool suits(const Context& context, const Model& model);

  // Keeps what moves at z, what would begin to, and what comes nearest. `spare` scales the last.
  Choice choose(PointView z, double spare, const Restriction* last);
  // After choose(): the last set, and those outside that would move most.
  Choice extend(const Restriction& last, double spare);
  std::unique_ptr<Restriction> restriction(Pair<Selection> kept, PointView z);

 private:
  // What B holds within a set.
  struct Links {
    Pair<std::vector<char>> joined;
    double entries = 0;
  };

  void take_margins(int s, PointView z);
  void take_group_margins(int s, const double* z);
  Selection select(int s, const std::function<double(double moving, double urgent)>& wanted);
  Links measure(const Pair<Selection>& kept);
  void add_remote_links(const Pair<Selection>& kept, Links& links);
  double work_of(const Pair<Selection>& kept, double entries) const;

  Context& context_;
  Model& model_;
  Pair<const Coefficient*> metric_;
  Pair<Tiling> tiles_;
  Point gradient_, last_gradient_;
  Point margin_;    // −∞ for an entry that is not at rest
  Point residual_;  // in the metric
  bool has_last_ = false;
  std::optional<Csr> coupling_;      // B's local part
  Pair<std::optional<Csr>> remote_;  // the rest of what leads into each block
};

}  // namespace saddleslide
