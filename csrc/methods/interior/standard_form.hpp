// Restates a SaddleForm as what the interior-point method iterates on, and maps its points back.
//
// It takes out the unknowns that have no interior, or that nothing couples. Each breakpoint becomes
// an unknown of the opposite block with two bounds. A semidefinite cone becomes a matrix
// inequality: on its own entries, or on the unknowns that they couple to if those are few. Its
// entries are then that inequality's multiplier.
#pragma once

#include "methods/interior/form.hpp"

namespace saddleslide {

struct FormPoint {
  Doubles z;
  Doubles normal;      // what bounds and balls add to the gradient
  Doubles eliminated;  // the multipliers of matrix inequalities
};

class StandardForm {
 public:
  StandardForm(Context& context, SaddleForm form);
  // After a change of the model's vectors alone. The reduced matrix stays if its unknowns do.
  void update(const Model& model);

  // It has no breakpoints and no fixed unknowns, its origin is zero, and each cone has its rows.
  const SaddleForm& reduced();
  // What matrix inequalities add to the reduced matrix, which is not built until it is asked for.
  double dense_entries() const;

  void restore(const FormPoint& point, Point& out);
  // The direction in block s along which the uncoupled unknowns gain most without end, relative to
  // their products. Returns that share, or zero if there is none.
  double uncoupled_ray(int s, Point& out);

 private:
  void restate();
  void move_origin(Row i);
  void straighten(Row i);
  void fix(Row i, double value);
  void fix_uncoupled(Row i);
  void take_inequality(const SaddleForm::Cone& cone);
  void number_unknowns();
  void build_matrix();
  void copy_out(Point& out) const;
  bool has_breakpoint(Row i) const { return form_.low_slope[i] != form_.high_slope[i]; }

  Context& context_;
  SaddleForm form_, reduced_;
  bool is_built_ = false;
  std::vector<char> alive_, in_inequality_, is_curved_row_;
  std::vector<char> special_;  // in a cone, at a barrier, or a curved row
  std::vector<Row> degree_, position_, breakpoint_position_;
  Pair<std::vector<Row>> earlier_positions_;
  Doubles fixed_value_, fixed_gradient_, z_;
  // The bounds that were given for an unknown whose origin has moved.
  struct Shifted {
    Row at;
    double lower, upper;
  };
  std::vector<Shifted> shifted_bounds_;
  struct Loose {
    Row at;
    double direction, share;
  };
  std::vector<Loose> loose_;
  // The entries of FormPoint::eliminated, with the signs of their cones.
  std::vector<std::pair<Row, double>> eliminated_;
};

}  // namespace saddleslide
