// What the judge finds at one point. Every error is relative, and is held against `tol`.
#pragma once

#include "terms/model.hpp"

namespace saddleslide {

struct Verdict {
  // The norm-wise test: residual ≤ tol · scale in each block.
  Pair<double> residual{kInfinity, kInfinity};
  Pair<double> scale{};
  Pair<double> weighted{};  // Σ residual_i² / metric_i
  Pair<double> change{};    // ‖∇f(x) − ∇f(x°)‖
  Pair<double> distance{};  // ‖x − x°‖
  double program_gap = 0;   // of a quadratic program, whose norm-wise test includes it

  // The rest is filled in by Judge::audit.
  bool audited = false;
  Pair<double> entrywise{};  // the backward error and the objective's error, by the block at fault
  double objective = kNoValue, gap = kNoValue;  // as reported
  double estimated_gap = kNoValue;
  double certified_gap = kInfinity;  // a true bound, where `gap` may be an estimate
  double violation = 0;              // of the constraints, in the user's units
  // What the objective's error or a constraint's violation would be about a natural origin.
  double unshifted_error = 0;
  // It may be shifted further than that shows, or without any length showing it.
  bool may_be_shifted = false, may_hide_shift = false;

  double relative(int s) const {
    if (!std::isfinite(residual[s]) || !std::isfinite(scale[s])) return kInfinity;
    return residual[s] == 0 ? 0 : residual[s] / larger(scale[s], residual[s] * kEpsilon);
  }
  double normwise() const { return larger(larger(relative(0), relative(1)), program_gap); }
  double error() const { return larger(normwise(), larger(entrywise[0], entrywise[1])); }
  double absolute() const { return std::hypot(residual[0], residual[1]); }
  bool finite() const { return std::isfinite(error()); }
};

// error / scale, where no error is always within the tolerance and NaN never is.
inline double ratio(double error, double scale) {
  if (error == 0) return 0;
  return scale > 0 && scale < kInfinity && error < kInfinity ? error / scale : kInfinity;
}

}  // namespace saddleslide
