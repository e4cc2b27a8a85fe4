// The nearest point of a constraint set in a diagonal metric. Side::prox needs equal weights within
// each of a GroupBall's groups; Algorithm 1 allows any.
#pragma once

#include "terms/side.hpp"

namespace saddleslide {

class Projection {
 public:
  // The set is given by the simple terms of `set`. Null is the whole space.
  explicit Projection(std::shared_ptr<Side> set)
      : set_(std::move(set)), steps_(set_ && set_->simple.has_bounded_sets() ? set_->size() : 0) {}

  // v ← argmin over the set of ½ weight Σ metric (u − v)². A callback needs a uniform metric.
  void apply(Context& context, const Coefficient& metric, double weight, double* v) const;
  double work() const;

 private:
  std::shared_ptr<Side> set_;
  mutable Vector steps_;
};

}  // namespace saddleslide
