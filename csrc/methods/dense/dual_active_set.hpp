// The dual active-set method of Goldfarb and Idnani (1983), for a small quadratic program with a
// positive definite P = L Lᵀ. In w = Lᵀx it finds the point of a polyhedron nearest to −L⁻¹q. Each
// step makes the most violated constraint active, and frees those whose multipliers would change
// sign.
#pragma once

#include "methods/dense/triangular.hpp"
#include "methods/method.hpp"

namespace saddleslide {

class DualActiveSet {
 public:
  enum class Start { kCold, kWarm, kResumed };

  explicit DualActiveSet(Run& run) : run_(run), model_(run.model) {}

  void note(const Changes& changes);
  // True if the program is small and dense enough, and P has a factor, which proves it convex.
  bool applies();
  // A warm start begins with the constraints that the monitor's best point rests on. Returns false
  // if the run has not ended, as where rounding has led the steps astray.
  bool solve(Start start);

 private:
  // Constraint i is a row of A for i < m, and the bounds on x[i − m] after that.
  struct Member {
    Index constraint;
    double side;  // 1 at the upper bound, and −1 at the lower
    double multiplier;
  };

  double bound(Index constraint, double side) const;
  bool is_equality(Index constraint) const { return bound(constraint, 1) == bound(constraint, -1); }
  // Fills normal_ with side · L⁻¹ · the constraint's row.
  void take_normal(const Member& member);
  // Splits normal_ into remainder_ and along_. Returns the remainder's length, or zero if the
  // active normals span it.
  double split_normal();
  void add(const Member& member, double length);
  void remove(Index position);

  void set_up();
  void guess_set(bool warm);
  void evaluate();
  void meet_active_bounds();
  void make_dual_feasible();
  std::optional<Member> most_violated() const;
  // False if that shows the constraints to be inconsistent.
  bool activate(Member& entering);
  PointView point();
  bool offer_ray(const Member& entering);

  Run& run_;
  Model& model_;
  const Index n_ = model_.space(0).size, m_ = model_.space(1).size;
  std::optional<bool> is_definite_;
  bool has_normals_ = false;
  Cholesky cholesky_;
  UpdatedQr normals_;
  std::vector<Member> active_;
  std::vector<signed char> sides_;  // of all constraints, and zero for an inactive one
  Vector values_, inverse_norms_;   // of all constraints
  Vector w_, normal_, remainder_, along_, direction_, unit_;
  Point point_;
  double noise_ = 0;  // in w
};

}  // namespace saddleslide
