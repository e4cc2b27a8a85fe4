#include "methods/recursive/projection.hpp"

namespace saddleslide {

void Projection::apply(Context& context, const Coefficient& metric, double weight,
                       double* v) const {
  if (!set_) return;
  const SimpleTerms& h = set_->simple;
  if (metric.uniform() || !h.has_bounded_sets()) return set_->prox(context, metric, weight, v);

  const Space& space = set_->space;
  space.each(context, [&](Index i) { steps_[i] = 1 / metric[i]; });
  // A box beside a ball is a cone here, and shrinking entries keeps their signs.
  if (h.box) context.each_tile(space.tiles, [&](Range t) { h.shrink(t, nullptr, v + t.begin); });
  for (const Groups& groups : h.joints()) groups.project(context, h.origin, steps_, v);
}

double Projection::work() const {
  if (!set_) return 0;
  const bool callback = set_->simple.has(Joint::kCallback);
  return 10 * static_cast<double>(set_->size()) + (callback ? Callback::kCallWork : 0);
}

}  // namespace saddleslide
