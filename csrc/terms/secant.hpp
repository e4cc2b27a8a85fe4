// What two gradients of a side tell of its curvature.
#pragma once

#include "terms/side.hpp"

namespace saddleslide {

// Sums over a pair of gradients d at points ξ, in the metric.
struct Secant {
  double pairing;          // <Δd, Δξ>
  double gradient_change;  // ‖Δd‖²
  double point_change;     // ‖Δξ‖²
  double gradient_size;    // ‖d‖²
  double point_size;       // ‖ξ‖²

  static Secant between(Context& context, const Space& space, const Coefficient& metric,
                        const double* point, const double* gradient, const double* old_point,
                        const double* old_gradient);

  // A lower bound on L that a few entries which have hardly moved cannot inflate.
  double modest_ratio() const {
    const double slope = std::sqrt(gradient_change / point_change);
    return pairing > 0 ? smaller(gradient_change / pairing, 10 * slope) : slope;
  }
  // False if the differences may be rounding noise, for numbers good to `precision`.
  bool resolved(double precision) const {
    return point_change > square(precision) * point_size &&
           gradient_change > square(precision) * gradient_size;
  }
};

// A lower bound on L from one secant, between `from` and a random point of the domain near it. It
// is zero if the gradient is finite at no such point. Throws NonFinite if it is not at `from`.
double probe_smoothness(Context& context, Side& side, const Coefficient& metric,
                        const double* from);

}  // namespace saddleslide
