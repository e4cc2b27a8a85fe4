// The errors that decide `solved`, recomputed from a point alone and in the user's units: a
// norm-wise test, which is cheap, and then the Audit.
//
// With z° the point of the domain nearest to zero, the x block (the y block mirrors it) has
//   residual = ‖∇f(x) + Bᵀy + s‖  for a subgradient s of the simple terms at x
//   scale    = max(‖∇f(x°)‖, ‖∇f(x)‖, ‖Bᵀy‖, 0.01 ‖B‖ reach(y))
// The last entry keeps the scale from vanishing where Bᵀy = 0 at the solution. reach(y) ≤ ‖y − y°‖
// + ‖y°‖ is the part of y that g resists, so a drift along which nothing changes does not count.
// If ∇f(x°) = 0, all of these may vanish at the solution. Once they are below 1e-12 of the force
// that ∇g(y°) would cause through the sides' curvatures, that force is the scale.
// Without simple terms the scale is also at most ‖(∇f(0), ∇g(0))‖ / √2.
#pragma once

#include "judge/audit.hpp"
#include "judge/program.hpp"

namespace saddleslide {

// The prox step of entry i of a block is 1 / (weight · metric_i + the side's diagonal_i).
struct Geometry {
  Pair<const Coefficient*> metric;
  Pair<double> weight;
};

class Judge {
 public:
  Judge(Context& context, Model& model) : context_(context), model_(model) {}

  // Call after every change to the model. `start` stands in for z° if a gradient is not finite
  // there.
  void prepare(const Changes& changes, PointView start);

  // Exact without simple terms. With them the residual is that of one prox-gradient step,
  // which is continuous in z and never above the exact one.
  Verdict measure(PointView z, const Geometry& geometry);
  // Takes that step, which lands where a subgradient is known, and gives the exact verdict there.
  // Block `held`, if any, is at its reference point and stays there, with the subgradient zero.
  // Without a geometry, only a joint simple term takes a step, and a very short one.
  Verdict certify(PointView z, const Geometry* geometry, Point& landed, int held = -1);
  // Completes the exact verdict on z: its audit runs if the norm-wise test passes, or `always`.
  void audit(PointView z, double tol, bool always, Verdict& verdict);
  // The objective and the gap of any point.
  void assess(PointView z, double tol, Verdict& verdict);

  Magnitudes& magnitudes() { return magnitudes_; }
  const ProgramTest& program() const { return program_; }

  bool smooth() const { return model_.side(0).simple.empty() && model_.side(1).simple.empty(); }
  // False if zero may be no subgradient of the simple terms at the reference point.
  bool can_hold(int s) const {
    return !model_.side(s).simple.has(Joint::kCallback) || reference_norm_[s] == 0;
  }
  const Point& reference() const { return reference_; }
  bool reference_is_start() const { return from_start_[0] || from_start_[1]; }
  // ‖∇f(x°)‖ and ‖∇g(y°)‖, and the same with each entry divided by the metric's root. The
  // `unabsorbed` part is what bounds and kinks there leave.
  double data_norm(int s) const { return data_norm_[s]; }
  double weighted_data_norm(int s, const Coefficient& metric, bool unabsorbed = false) const;
  // True if z is so large that rounding alone would swamp the data.
  bool wild(PointView z) const;

 private:
  // Σ of: r², r²/metric, gradient², coupling², change², p², p (z − z°), (z − z°)², with p = change
  // + s.
  using Totals = Sums<8>;

  void take_reference(int s, const double* start);
  double short_step_weight(int s, PointView z);
  void confirm_subgradient(int s, const double* u, const Coefficient& metric, double weight);
  double typical_curvature(int s);
  void borrow_scales(const Changes& changes);
  void begin_block(int s, PointView z);
  void take_forces(int s, Range tile, PointView z, double* coupling, double* force) const;
  Totals add_up(int s, Range tile, const double* z, const Coefficient& metric,
                const double* coupling, const double* residual) const;
  template <class Accept>
  auto step_block(int s, PointView z, const Geometry& geometry, const Accept& accept);
  Totals exact_block(int s, PointView z, const Coefficient& metric);
  Verdict conclude(const Pair<Totals>& totals) const;
  // A tile of a vector that is all zeros, and not stored, unless `stored`.
  const double* on(const Vector& vector, Range tile, bool stored) const {
    return stored ? vector + tile.begin : zeros_.on(tile);
  }

  Context& context_;
  Model& model_;
  Magnitudes magnitudes_{context_, model_};
  ProgramTest program_{context_, model_, magnitudes_};
  Audit audit_{context_, model_, magnitudes_};
  const Coefficient zeros_{0}, ones_{1};
  Pair<Tiling> tiles_, prox_tiles_;
  // The gradients are those of the smooth terms alone.
  Point reference_, reference_gradient_, gradient_, subgradient_;
  Pair<bool> from_start_{};
  Vector probe_;
  PointView gradient_at_{};
  Pair<double> data_norm_{}, reference_norm_{}, borrowed_scale_{};
  Pair<std::optional<double>> term_curvature_;
  double coupling_size_ = 0;  // ‖B r‖ / ‖r‖ for a random r
};

}  // namespace saddleslide
