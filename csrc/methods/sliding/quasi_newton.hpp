// Sliding on a model. Where ∇f is dear, its last few values give a limited-memory BFGS model of f,
// and B takes its steps against that. A line search on gradients alone guards each move, and a
// run that stops paying hands its best point back to the clock.
//
// With nothing but affine constraints and a factor of B, the model's saddle point takes one solve,
// and this is L-BFGS in the null space. Otherwise a relaxed primal-dual loop finds it, with the
// model in x's prox, and x's simple terms behind a multiplier of their own.
#pragma once

#include "methods/sliding/bfgs.hpp"
#include "methods/sliding/half_step.hpp"
#include "methods/sliding/schedule.hpp"
#include "methods/sliding/weights.hpp"

namespace saddleslide {

class QuasiNewton {
 public:
  struct Plan {
    int pairs = 0;        // zero if the model would not pay
    bool direct = false;  // one solve per model, and no loop
    double step_price = 0;
    double gradient_worth = 0;
  };
  enum class Outcome { kGoOn, kCheck, kGiveUp };

  // What a gradient of f is taken to cost when the model is weighed against it.
  static double gradient_worth(const Prices& prices, bool callback);
  // `prices` are the clock's, and `products_price` is that of its step without a factor.
  static Plan plan(Context& context, const Model& model, const FactorMetric& factor,
                   const Prices& prices, double products_price, bool callback, double bytes);

  QuasiNewton(Context& context, Model& model, const Pair<Coefficient>& metric, HalfStep& y_block,
              FactorMetric& factor, const Plan& plan);

  const Plan& plan() const { return plan_; }
  // Keeps the pairs of an earlier run. False if f is not finite where the model would start.
  bool begin(PointView start, double error, const Weights& weights, double norm, double smoothness,
             double gradient_price);
  // One step of B, and a gradient if that has solved the model. Asks for a check of point() when
  // its own residual suggests an error within `tol`.
  Outcome advance(double tol);
  // Takes the error that a check found. False if the checks have stopped improving.
  bool note_check(double error);
  PointView point() const { return {x_.data(), y_.data()}; }
  // The model's curvature across its steps, and along them.
  double smoothness() const { return hessian_.scale(); }
  double softness() const { return softness_; }
  // True once a gradient was not finite.
  bool has_failed() const { return failed_; }

 private:
  bool take_gradient(const double* at, double* out);
  double dual_norm(const double* v);
  // Each of these leaves the move in step_, and its sᵀHs in bend_.
  void solve_directly();
  bool slide();
  void begin_sliding();
  bool search_line();
  void project_start();
  void reduce_gradient();
  bool learn();
  void measure_residual();

  Context& context_;
  Model& model_;
  const Space space_;
  const Pair<Coefficient>& metric_;
  HalfStep& y_block_;
  FactorMetric& factor_;
  const Plan plan_;
  Pair<Tiling> tiles_;
  Tiling prox_tiles_;
  Bfgs hessian_;
  Weights weights_;
  Vector x_, y_, gradient_;
  Vector force_;  // the Lagrangian's gradient in x
  Vector step_, trial_, change_;
  Vector centre_, lead_, multiplier_, subgradient_;  // of the loop
  double norm_ = 0, gradient_price_ = 0;
  double bend_ = 0;
  double softness_ = 0;  // a running mean of the curvature along the moves
  double residual_ = 0;

  Index gradients_ = 0, steps_ = 0, model_steps_ = 0;
  // The residual and the gradients when it last halved, and at the last check.
  double halved_residual_ = 0, checked_residual_ = 0;
  Index halved_gradients_ = 0, checked_gradients_ = 0;
  double checked_error_ = 0, least_error_ = 0;
  int idle_checks_ = 0, unsolved_models_ = 0;
  bool expects_to_pass_ = false, failed_ = false;
};

}  // namespace saddleslide
