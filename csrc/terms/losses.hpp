// The function of u = A x in a data term:  Σ weight · loss(u, target)  over the samples.
#pragma once

#include <optional>

#include "linalg/callback.hpp"
#include "linalg/space.hpp"

namespace saddleslide {

// ½ (u − t)²;  log(1 + e^(−t u)) for t = ±1;  Huber's;  e^(u + offset) − t (u + offset);
// log Σₖ e^(uₖ) − uₜ, where class k of sample i is row k · samples + i;  the user's.
enum class Loss { kSquares, kLogistic, kHuber, kPoisson, kSoftmax, kCallback };

class Losses {
 public:
  // `parameter` is Huber's delta, or Poisson's offset. The user's `value` returns the weighted sum.
  Losses(Loss kind, Index classes, Vector target, Coefficient weight, Coefficient parameter,
         std::optional<Callback> derivative, std::optional<Callback> value, double scale);

  const Loss kind;
  const Index classes;
  const Vector target;
  const Coefficient parameter;
  const Space samples;

  Index rows() const { return classes * samples.size; }
  double weight(Index row) const {
    return scale_ * weight_[classes > 1 ? row % samples.size : row];
  }
  bool has_value() const { return kind != Loss::kCallback || value_; }
  bool piecewise_quadratic() const { return kind == Loss::kSquares || kind == Loss::kHuber; }
  bool has_curvature() const { return kind != Loss::kPoisson && kind != Loss::kCallback; }
  // A bound on the second derivative if there is one, and else a guess at the solution's.
  double curvature(Index row) const;
  double work() const;

  // u ← the gradient, in two parts: on each tile of rows as it is formed, and then on the whole.
  void begin_slopes(Range tile, double* u) const;
  void finish_slopes(Context& context, double* u) const;
  // The same with the second derivatives, or for classes a diagonal bound on them. Returns the
  // value, if there is one, with the sum of its parts' magnitudes.
  Sums<2> expand(Context& context, double* u, double* curvature) const;
  // The second derivatives to scale steps by. Huber's would vanish on its straight parts, so there
  // it is the slope over the residual. Overwrites u.
  void curvature_near(Context& context, double* u, double* curvature) const;

 private:
  // The side of zero that a row's argument must keep. kNext: that of the next sound call.
  enum class Branch : char { kAny, kNext, kPositive, kNegative };

  void note_poles(const double* u) const;
  void keep_to_branches(const double* u) const;
  void take_probabilities(Range tile, double* u, double* log_sums) const;
  Sums<2> expand_classes(Context& context, double* u, double* curvature) const;
  Sums<2> expand_callback(Context& context, double* u, double* curvature) const;

  Coefficient weight_;
  std::optional<Callback> derivative_, value_;
  double scale_, mean_target_ = 0;
  mutable Vector spare_;
  mutable std::vector<Branch> branches_;  // empty until the derivative shows a pole at zero
};

}  // namespace saddleslide
