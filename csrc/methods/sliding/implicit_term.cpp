#include "methods/sliding/implicit_term.hpp"

namespace saddleslide {
namespace {

constexpr int kMixtures = 6;
constexpr double kNudge = 1e-6;
// A trial goes this share of the way to an edge at most, so that its secant is near the tangent.
constexpr double kReach = 0.7;
// It is turned down if it proves this many times too long, and the next is shorter by the second at
// most, since an exponential overstates the need.
constexpr double kOvershoot = 2, kDeepestCut = 10;
// Even in single precision, a move or a change of slope by one share gives a secant, and a move by
// the other shows a wrong sign.
constexpr double kResolved = 1e-5, kClear = 1e-3;
// Over the harmonic mean. An entry with a higher metric could not leave the edge again.
constexpr double kStiffest = 1e4;
constexpr double kAccuracy = 0.03, kRounding = 1e-12;
constexpr int kMostRounds = 60;

}  // namespace

ImplicitTerm::ImplicitTerm(std::size_t index, Index size) : index_(index) {
  for (Vector* v : {&argument_, &steps_, &point_, &slope_, &curvature_, &edges_[0], &edges_[1],
                    &aim_, &trial_, &trial_slope_})
    v->require(size);
}

std::unique_ptr<ImplicitTerm> ImplicitTerm::find(Context& context, Side& side, const double* point,
                                                 bool failed) {
  if (context.has_ranks() || side.simple.joined()) return {};
  for (std::size_t k = 0; k < side.terms.size(); ++k) {
    if (side.terms[k]->has_curvature()) continue;
    std::unique_ptr<ImplicitTerm> term(new ImplicitTerm(k, side.size()));
    if ((failed || term->has_edge(context, side, point)) && term->begin(context, side, point))
      return term;
  }
  return {};
}

bool ImplicitTerm::evaluate(Context& context, Side& side, const double* at, double* out) const {
  SmoothTerm& term = *side.terms[index_];
  bool finite = true;
  ++side.calls;
  try {
    term.prepare(context, at, Image::kGradient);
  } catch (const NonFinite&) {
    finite = false;
  }
  // A data term that fails has no rows to show.
  if (!finite && term.formula()) return side.space.fill(context, kNoValue, out), false;
  context.each_tile(side.space.tiles, [&](Range tile) { term.rows(tile, at, out + tile.begin); });
  context.poll(term.work());
  return finite;
}

// As for log(x + 1e-12): much of the gradient's change from zero to the point comes in a nudge.
bool ImplicitTerm::has_edge(Context& context, Side& side, const double* point) {
  constexpr double kSteep = 0.01;
  const Space& space = side.space;
  double *zero = trial_, *at_zero = trial_slope_;
  side.project(context, zero);
  if (!evaluate(context, side, zero, at_zero)) return true;
  const auto change = [&](double share) {
    space.each(context, [&](Index i) { point_[i] = zero[i] + share * (point[i] - zero[i]); });
    evaluate(context, side, point_, slope_);
    return space.distance(context, Coefficient(1), slope_, at_zero);
  };
  const double whole = change(1);
  return change(kNudge) > kSteep * whole;
}

// The gradient at a mixture of two points' entries must be the same mixture of their gradients.
bool ImplicitTerm::begin(Context& context, Side& side, const double* point) {
  const Space& space = side.space;
  double *near = aim_, *near_slope = argument_, *choice = steps_;
  const double typical = space.norm(context, point) / std::sqrt(static_cast<double>(space.size));
  space.copy(context, point, point_);
  space.each(context, [=](Index i) {
    near[i] = point[i] != 0 ? (1 - kNudge) * point[i] : kNudge * (typical > 0 ? typical : 1);
  });
  side.project(context, near);
  if (!evaluate(context, side, point, slope_) || !evaluate(context, side, near, near_slope))
    return false;
  first_slope_ = space.maximum(context, [&](Index i) { return std::fabs(slope_[i]); });
  for (int k = 0; k < kMixtures; ++k) {
    space.randomize(context, 300 + k, choice);
    space.each(context, [&](Index i) { trial_[i] = choice[i] > 0 ? near[i] : point[i]; });
    evaluate(context, side, trial_, trial_slope_);
    for (Index i = 0; i < space.size; ++i) {
      if (trial_slope_[i] != (choice[i] > 0 ? near_slope[i] : slope_[i])) return false;
    }
  }
  space.each(context, [&](Index i) {
    const double move = near[i] - point[i];
    curvature_[i] = move != 0 ? larger((near_slope[i] - slope_[i]) / move, 0) : 0;
    edges_[0][i] = -kInfinity, edges_[1][i] = kInfinity;
  });
  return true;
}

Vector ImplicitTerm::scales(Context& context, const Side& side) const {
  Vector d(side.size());
  side.curvature_diagonal(context, d);
  const auto [inverse, count] = side.space.sum(context, [&](Index i) {
    d[i] += curvature_[i];
    return d[i] > 0 ? Sums<2>{1 / d[i], 1} : Sums<2>{};
  });
  side.space.each(context, [&, cap = inverse > 0 ? kStiffest * count / inverse : 0](Index i) {
    d[i] = larger(smaller(d[i], cap) - side.diagonal[i], 0);
  });
  return d;
}

bool ImplicitTerm::is_at_an_edge(Context& context, const Side& side) const {
  return side.space.maximum(context, [&](Index i) {
    const double wanted = aim_[i] - point_[i], room = edges_[wanted > 0][i] - point_[i];
    return kNudge * wanted / room;
  }) > 1;
}

Sums<2> ImplicitTerm::propose(Context& context, const Side& side, const double* centre) {
  return context.sum(side.space.tiles, [&](Range tile) {
    TileBuffer steps{};
    for (Index i = tile.begin; i < tile.end; ++i) {
      const double step = steps[i - tile.begin] = 1 / (curvature_[i] + 1 / steps_[i]);
      aim_[i] = point_[i] - step * (slope_[i] + (point_[i] - argument_[i]) / steps_[i]);
    }
    side.simple.shrink(tile, steps, aim_ + tile.begin);
    Sums<2> total{};
    for (Index i = tile.begin; i < tile.end; ++i) {
      const double u = point_[i], low = edges_[0][i], high = edges_[1][i];
      double trial = clamped(aim_[i], u + kReach * (low - u), u + kReach * (high - u));
      // Most domains end at zero.
      if (trial * u < 0 && std::isfinite(u > 0 ? low : high)) trial = 0;
      trial_[i] = trial;
      const double step = steps[i - tile.begin];
      total += Sums<2>{(aim_[i] - u) * (trial - u) / step,
                       square(u - centre[i]) / steps_[i] + square(kRounding * u) / step};
    }
    return total;
  });
}

bool ImplicitTerm::fails_as_a_whole(Context& context, const Side& side) {
  const auto crosses = [&](Index i) { return point_[i] != 0 && trial_[i] * point_[i] <= 0; };
  const auto [finite, crossing] = side.space.sum(context, [&](Index i) {
    return Sums<2>{std::isfinite(trial_slope_[i]) ? 1.0 : 0.0, crosses(i) ? 1.0 : 0.0};
  });
  if (finite > 0 || crossing == 0) return false;
  side.space.each(context, [&](Index i) {
    if (crosses(i)) edges_[point_[i] < 0][i] = trial_[i];
  });
  return true;
}

double ImplicitTerm::learn(Context& context, const Side& side) {
  return context.sum(side.space.tiles, [&](Range tile) {
    Sums<1> refusals{};
    for (Index i = tile.begin; i < tile.end; ++i) {
      const double move = trial_[i] - point_[i], size = std::fabs(point_[i]);
      if (move == 0) continue;
      const double secant = (trial_slope_[i] - slope_[i]) / move, inertia = 1 / steps_[i];
      const double stiffness = curvature_[i] + inertia;
      // Beyond a pole, as of −1 / x, the gradient is finite but turns against the step.
      const bool turned = secant < -kClear * curvature_[i] && std::fabs(move) > kClear * size;
      if (!std::isfinite(trial_slope_[i]) || turned) {
        edges_[move > 0][i] = trial_[i];
        ++refusals[0];
        continue;
      }
      const bool resolved =
          std::fabs(move) > kResolved * size ||
          std::fabs(secant * move) > kResolved * (std::fabs(slope_[i]) + first_slope_);
      if (resolved && (secant + inertia) * move / (aim_[i] - point_[i]) > kOvershoot * stiffness) {
        curvature_[i] = smaller(secant, kDeepestCut * stiffness);
        ++refusals[0];
        continue;
      }
      if (resolved) curvature_[i] = larger(secant, curvature_[i] / kDeepestCut);
      point_[i] = trial_[i], slope_[i] = trial_slope_[i];
    }
    return refusals;
  })[0];
}

const double* ImplicitTerm::prox(Context& context, Side& side, const double* centre) {
  double before = kInfinity;
  for (int round = 0; round < kMostRounds; ++round) {
    const auto [left, moved] = propose(context, side, centre);
    if (round > 0 && !(left > square(kAccuracy) * moved && left < before / 2)) break;
    const bool lost =
        !evaluate(context, side, trial_, trial_slope_) && fails_as_a_whole(context, side);
    before = lost || learn(context, side) > 0 ? kInfinity : left;
  }
  return point_;
}

}  // namespace saddleslide
