// The part of `solved` that no change of units or origin can loosen.
//
// Each entry's residual either has a finite Fenchel gap, which counts towards the objective's
// error, or is open: nothing bounds the move that it asks for. An open residual must be small
// against the products that cancel in its own entry, and counts as residual · |entry|. Rounding is
// excused.
#pragma once

#include "judge/magnitudes.hpp"
#include "judge/origin.hpp"
#include "judge/verdict.hpp"

namespace saddleslide {

class Audit {
 public:
  Audit(Context& context, Model& model, Magnitudes& magnitudes)
      : context_(context), model_(model), magnitudes_(magnitudes) {}

  struct Evidence {
    PointView z;
    PointView gradient;     // of the smooth terms, if any
    PointView subgradient;  // of a joint simple term, if any
    bool zero_is_in_g;
    double objective_unit;  // a size below which the objective is as good as zero, if one is known
  };

  void judge(const Evidence& evidence, double tol, Verdict& verdict);

 private:
  struct Tally {
    double error = 0;      // in the objective
    double certified = 0;  // a bound on it
    double backward = 0;   // the error of the open entries that fail, in units of tol
    double value = 0;      // the block's share of f(x) or of −g*(Bx)
    double violation = 0;  // Σ (open residual / its products · the data's share of those)⁸
    double own_terms = 0;  // Σ |products that add up to ∇f| |x|
    double tilt = 0;       // Σ |linear coefficients|
    double exerted = 0;    // Σ |force of the terms without a value| |z|
    double applied = 0;    // Σ |linear coefficients and coupling| |z|
    double inside = 0;     // Σ |products inside the smooth terms| |z|
    double gross = 0;      // Σ |all products| |z|
    double refused = 0;    // entries whose residual is too large to count as open
    double negative = 0;   // above zero if a simple term can be negative
    double tilted = 0;     // Σ |linear coefficients| |z|
    double unmet = 0;      // Σ (open residual)²
    double losses = 0;     // the part of `value` whose constant is known to be its own
    bool has_value = true;
    Survey survey{};

    void add(const Tally& more);
  };
  struct Block {
    int s;
    const double *z, *other, *gradient, *subgradient;
    double slack;  // the backward error allowed, over tol
    double tol;
    const Coefficient* metric = nullptr;  // with `floor`, the size of an entry without any force
    double floor = 0;
    bool single = false;  // a gradient is computed in single precision
  };

  Tally judge_block(Block block);
  // Over the entries that lie in a bounded set, or over the others.
  Tally add_up(const Block& block, bool bounded);
  Tally judge_entries(Block& block, bool bounded);
  double typical_force(const Block& block);
  double gap_of_bounded_sets(const Block& block);
  bool exact_in_objective(int s) const;
  void judge_about_natural_origin(const Pair<Tally>& tallies, Verdict& verdict) const;

  Context& context_;
  Model& model_;
  Magnitudes& magnitudes_;
  Surveyor surveyor_{context_, model_, magnitudes_};
  // Of one block at a time: ±into(s)·other, its magnitudes, and those of the smooth terms.
  Vector coupling_, coupling_size_, net_, gross_;
};

}  // namespace saddleslide
