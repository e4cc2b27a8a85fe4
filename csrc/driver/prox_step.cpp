#include "driver/prox_step.hpp"

namespace saddleslide {
namespace {

// A short step moves z by this share of its length, for a gradient of at least the second share of
// the data's. A long step is the third number times a method's at most.
constexpr double kShortStep = 1e-4, kLeastGradient = 0.01, kLongStep = 1e6;
// Where all terms vanish, the residual says little of the error in z. Steps aim below the floor.
constexpr double kFloorAim = 1e-4;
constexpr double kRung = 100;

}  // namespace

void ProxStep::prepare(const Changes& changes) {
  for (int s : kBlocks) {
    const Side& side = model_.side(s);
    if (changes.coupling) context_.reserve(tiles_[s] = side.prox_tiles(&model_.into(s)));
    if (side.simple.joined()) subgradient_[s].require(side.size());
  }
}

// u = prox(z − step · gradient), then accept(tile, u, coupling, residual = (z − u) / step).
template <class Accept>
auto ProxStep::step_block(int s, PointView z, const Geometry& geometry, const Accept& accept) {
  Side& side = model_.side(s);
  const Coefficient& metric = *geometry.metric[s];
  const double weight = geometry.weight[s];
  const auto propose = [&](Range tile, double* v, double* steps, double* coupling) {
    residuals_.take_terms(s, tile, z, coupling, v);
    const double *at = z[s] + tile.begin, *m = metric.on(tile), *d = side.diagonal.on(tile);
    side.subtract_implicit(tile, at, v);
    each(tile.size(), [=](Index i) {
      steps[i] = 1 / (weight * m[i] + d[i]);
      v[i] = at[i] - steps[i] * v[i];
    });
  };
  const auto finish = [&](Range tile, const double* u, const double* coupling) {
    TileBuffer buffer;
    double* residual = buffer;
    const double *at = z[s] + tile.begin, *m = metric.on(tile), *d = side.diagonal.on(tile);
    each(tile.size(), [=](Index i) { residual[i] = (at[i] - u[i]) * (weight * m[i] + d[i]); });
    return accept(tile, u, coupling, residual);
  };
  return side.prox_pass(context_, tiles_[s], propose, finish);
}

Verdict ProxStep::measure(PointView z, const Geometry& geometry) {
  Pair<ResidualTest::Totals> totals;
  for (int s : kBlocks) {
    const Coefficient& metric = *geometry.metric[s];
    if (!model_.side(s).has_prox()) {
      totals[s] = residuals_.measure_block(s, z, nullptr, metric);
      continue;
    }
    residuals_.begin_block(s, z);
    totals[s] =
        step_block(s, z, geometry,
                   [&](Range tile, const double*, const double* coupling, const double* residual) {
                     return residuals_.add_up(s, tile, z[s], metric, coupling, residual);
                   });
  }
  return residuals_.conclude(totals, kFloorAim);
}

// Follows begin_block().
double ProxStep::short_step_weight(int s, PointView z) {
  const double gradient = std::sqrt(context_.sum(residuals_.tiles(s), [&](Range tile) {
    TileBuffer coupling, buffer;
    double* total = buffer;
    residuals_.take_terms(s, tile, z, coupling, total);
    return sum_each(tile.size(), [=](Index i) { return Sums<1>{square(total[i])}; });
  })[0]);
  ++model_.products;
  const double length = model_.space(s).norm(context_, z[s]);
  // An exponential's gradient at the reference point may dwarf all that matters.
  const double most = model_.side(s).has_curvature() ? kInfinity : kLongStep * gradient;
  const double applied = smaller(residuals_.data_norm(s), most) +
                         residuals_.floor(s) / kLeastGradient +
                         residuals_.coupling_size() * model_.space(1 - s).norm(context_, z[1 - s]);
  const double scale = larger(gradient, kLeastGradient * applied);
  if (scale > 0 && length > 0) return scale / (kShortStep * length);
  // From zero, a built-in prox rounds no step away.
  const SimpleTerms& simple = model_.side(s).simple;
  return length > 0 || simple.has(Joint::kCallback) || context_.on_any_rank(!simple.origin.is(0))
             ? 1
             : 1 / kEpsilon;
}

Geometry ProxStep::snapping_geometry(PointView z, Magnitudes& magnitudes) {
  Geometry geometry{{&magnitudes.metric(0), &magnitudes.metric(1)}, {1, 1}};
  Pair<double> length;
  for (int s : kBlocks) length[s] = model_.space(s).distance(context_, *geometry.metric[s], z[s]);
  for (int s : kBlocks) {
    const double gradient = residuals_.data_norm(s, *geometry.metric[s], true) +
                            magnitudes.typical_entry(s, false) * length[1 - s];
    if (gradient > 0 && length[s] > 0) geometry.weight[s] = gradient / (kLeastGradient * length[s]);
  }
  return geometry;
}

// A user's prox may round a short step away, and so seem to cancel any gradient. If it took several
// steps, it may not treat each entry by itself after all. A true subgradient leaves u in place
// under one step of any length.
void ProxStep::confirm_subgradient(int s, const double* u, const Coefficient& metric,
                                   double weight) {
  Side& side = model_.side(s);
  const Space& space = side.space;
  double* v = subgradient_[s];
  probe_.require(std::max(model_.space(0).size, model_.space(1).size));
  const auto correct = [&](const Coefficient& by, double step, double least_step) {
    space.each(context_, [&](Index i) { probe_[i] = u[i] + step / by[i] * v[i]; });
    side.prox(context_, by, 1 / step, probe_);
    space.each(context_, [&](Index i) {
      v[i] += (u[i] - probe_[i]) / larger(step / by[i], least_step / metric[i]);
    });
  };
  const double step = 1 / (weight + side.diagonal[0] / metric[0]);
  if (side.splits_prox(metric)) {
    const double high = space.maximum(context_, [&](Index i) { return metric[i]; }),
                 low = -space.maximum(context_, [&](Index i) { return -metric[i]; });
    for (double level = high; level > low / kRung; level /= kRung)
      correct(ones_, step / level, step);
  }
  const auto [size, length] = space.sum(context_, [&](Index i) {
    return Sums<2>{square(v[i]) / metric[i], square(u[i]) * metric[i]};
  });
  if (size == 0) return;
  const double far = (1 + std::sqrt(length)) / (kShortStep * std::sqrt(size));
  correct(metric, clamped(far, step, kLongStep * step), 0);
}

// (v − u) / step ∈ ∂h(u). Taken from v as rounded, it is zero where the prox moved nothing.
void ProxStep::take_subgradient(int s, Range tile, const double* z, const double* u,
                                const double* coupling, const Geometry& geometry) {
  const Side& side = model_.side(s);
  const double *terms =
                   side.terms.empty() ? zeros_.on(tile) : residuals_.gradient()[s] + tile.begin,
               *at = z + tile.begin, *d = side.diagonal.on(tile), *q = side.linear.on(tile),
               *m = geometry.metric[s]->on(tile), weight = geometry.weight[s];
  double* out = subgradient_[s] + tile.begin;
  each(tile.size(), [=](Index i) {
    const double step = 1 / (weight * m[i] + d[i]);
    out[i] = at[i] - step * (terms[i] + d[i] * at[i] + q[i] + coupling[i]);
  });
  each(tile.size(), [=](Index i) { out[i] = (out[i] - u[i]) * (weight * m[i] + d[i]); });
  side.subtract_implicit(tile, u, out);
  side.subtract_implicit(tile, at, out, -1);
}

void ProxStep::land(PointView z, const Geometry* given, Point& landed, int held) {
  Geometry geometry = given ? *given : Geometry{{&ones_, &ones_}, {1, 1}};
  for (int s : kBlocks) {
    Side& side = model_.side(s);
    const bool joined = side.simple.joined();
    const bool needs_subgradient = side.simple.joints().size() > side.simple.cones();
    if (!side.has_prox() || s == held || (!given && !needs_subgradient)) {
      if (joined) side.space.fill(context_, 0, subgradient_[s]);
      side.space.copy(context_, z[s], landed[s]);
      if ((joined || (model_.program && s == 0)) && s != held) side.project(context_, landed[s]);
      continue;
    }
    residuals_.begin_block(s, z);
    if (!given) geometry.weight[s] = short_step_weight(s, z);
    step_block(s, z, geometry,
               [&](Range tile, const double* u, const double* coupling, const double*) {
                 std::copy_n(u, tile.size(), landed[s] + tile.begin);
                 if (joined) take_subgradient(s, tile, z[s], u, coupling, geometry);
               });
    if (side.simple.has(Joint::kCallback))
      confirm_subgradient(s, landed[s], *geometry.metric[s], geometry.weight[s]);
  }
}

}  // namespace saddleslide
