#include "judge/judge.hpp"

#include <utility>

#include "terms/secant.hpp"

namespace saddleslide {
namespace {

constexpr double kReachShare = 0.01;
// Forces below this share of the borrowed scale have vanished, up to rounding.
constexpr double kVanished = 1e-12;
// A resisting force below this share of the block's scale may be rounding noise.
constexpr double kNoticeable = 1e-9;
constexpr double kWild = 1e9;
constexpr double kShortStep = 1e-4, kLongStep = 1e6, kRung = 100;

}  // namespace

void Judge::take_reference(int s, const double* start) {
  Side& side = model_.side(s);
  gradient_[s].require(side.size());
  reference_gradient_[s].require(side.size());
  const auto take_gradient = [&] {
    side.apply_terms(context_, reference_[s], Image::kGradient, reference_gradient_[s]);
    context_.agree_on_failure();
  };
  try {
    from_start_[s] = false;
    take_gradient();
  } catch (const NonFinite&) {
    from_start_[s] = true;
    side.space.copy(context_, start, reference_[s]);
    reference_norm_[s] = side.space.norm(context_, start);
    take_gradient();
  }
}

void Judge::prepare(const Changes& changes, PointView start) {
  magnitudes_.prepare(changes);
  if (model_.program) program_.prepare(changes);
  for (int s : kBlocks) {
    Side& side = model_.side(s);
    const Space& space = side.space;
    if (changes.coupling) {
      tiles_[s] = Tiling(space.size, {&model_.into(s)});
      prox_tiles_[s] = side.prox_tiles(&model_.into(s));
      context_.reserve(tiles_[s]);
      context_.reserve(prox_tiles_[s]);
    }
    if (side.simple.joined()) subgradient_[s].require(space.size);
    reference_[s].require(space.size);
    if (std::exchange(reference_norm_[s], 0) > 0) space.fill(context_, 0, reference_[s]);
    if (!side.simple.empty()) {
      side.project(context_, reference_[s]);
      reference_norm_[s] = space.norm(context_, reference_[s]);
    }
    if (!side.terms.empty()) take_reference(s, start[s]);
    data_norm_[s] = weighted_data_norm(s, ones_);
  }
  if (changes.coupling) {
    Point probe = model_.new_point();
    model_.space(0).randomize(context_, 2, probe[0]);
    model_.multiply(context_, 1, tiles_[1], probe[0], probe[1]);
    const double length = model_.space(0).norm(context_, probe[0]);
    coupling_size_ = length > 0 ? model_.space(1).norm(context_, probe[1]) / length : 0;
  }
  borrow_scales(changes);
}

// Along a random direction.
double Judge::typical_curvature(int s) {
  Side& side = model_.side(s);
  if (!term_curvature_[s]) {
    term_curvature_[s] =
        side.terms.empty() ? 0 : probe_smoothness(context_, side, ones_, reference_[s]);
  }
  const auto [diagonal, entries] = context_.sum(side.space.tiles, [&](Range tile) {
    return sum_each(tile.size(),
                    [d = side.diagonal.on(tile)](Index i) { return Sums<2>{d[i], 1}; });
  });
  return *term_curvature_[s] + diagonal / larger(entries, 1);
}

// The other block's data pulls on this one through two springs in series: this side's curvature
// L, and ‖B‖² / L of the other side.
void Judge::borrow_scales(const Changes& changes) {
  for (int s : kBlocks) {
    if (changes.curvature[s]) term_curvature_[s].reset();
  }
  for (int s : kBlocks) {
    borrowed_scale_[s] = 0;
    if (data_norm_[s] > 0 || data_norm_[1 - s] == 0 || coupling_size_ == 0) continue;
    const double own = typical_curvature(s), other = typical_curvature(1 - s);
    const double give = (own > 0 ? coupling_size_ / own : 0) + other / coupling_size_;
    if (give > 0) borrowed_scale_[s] = data_norm_[1 - s] / give;
  }
}

double Judge::weighted_data_norm(int s, const Coefficient& metric, bool unabsorbed) const {
  const Side& side = model_.side(s);
  return std::sqrt(context_.sum(side.space.tiles, [&](Range tile) {
    const double *terms = on(reference_gradient_[s], tile, !side.terms.empty()),
                 *z = on(reference_[s], tile, reference_norm_[s] > 0), *d = side.diagonal.on(tile),
                 *q = side.linear.on(tile), *m = metric.on(tile);
    TileBuffer buffer;
    double* force = buffer;
    each(tile.size(), [=](Index i) { force[i] = terms[i] + d[i] * z[i] + q[i]; });
    if (unabsorbed) side.simple.cancel(tile, z, zeros_.on(tile), force);
    return sum_each(tile.size(), [=](Index i) { return Sums<1>{square(force[i]) / m[i]}; });
  })[0]);
}

bool Judge::wild(PointView z) const {
  const double size = model_.space(0).norm(context_, z[0]) + model_.space(1).norm(context_, z[1]);
  const double data = (data_norm_[0] + data_norm_[1]) / (coupling_size_ > 0 ? coupling_size_ : 1);
  return size > kWild * (data + reference_norm_[0] + reference_norm_[1]);
}

void Judge::begin_block(int s, PointView z) {
  Side& side = model_.side(s);
  if (side.terms.empty()) {
    side.prepare(context_, z[s], Image::kGradient);
  } else {
    side.apply_terms(context_, z[s], Image::kGradient, gradient_[s]);
  }
  gradient_at_[s] = z[s];
  model_.prepare_product(context_, s, z[1 - s]);
}

// coupling = ±into(s)·other;  force = the side's gradient + coupling.
void Judge::take_forces(int s, Range tile, PointView z, double* coupling, double* force) const {
  const Side& side = model_.side(s);
  model_.into(s).multiply(tile, z[1 - s], coupling);
  const double *terms = on(gradient_[s], tile, !side.terms.empty()), *at = z[s] + tile.begin,
               *d = side.diagonal.on(tile), *q = side.linear.on(tile), sign = kSign[s];
  each(tile.size(), [=](Index i) {
    coupling[i] *= sign;
    force[i] = terms[i] + d[i] * at[i] + q[i] + coupling[i];
  });
}

Judge::Totals Judge::add_up(int s, Range tile, const double* z, const Coefficient& metric,
                            const double* coupling, const double* residual) const {
  const Side& side = model_.side(s);
  const bool has_terms = !side.terms.empty();
  const double *terms = on(gradient_[s], tile, has_terms),
               *terms0 = on(reference_gradient_[s], tile, has_terms), *at = z + tile.begin,
               *at0 = on(reference_[s], tile, reference_norm_[s] > 0), *d = side.diagonal.on(tile),
               *q = side.linear.on(tile), *m = metric.on(tile), simple = !side.simple.empty();
  return sum_each(tile.size(), [=](Index i) {
    const double gradient = terms[i] + d[i] * at[i] + q[i], r = residual[i];
    const double change = terms[i] - terms0[i] + d[i] * (at[i] - at0[i]);
    const double p = change + simple * (r - gradient - coupling[i]);
    return Totals{r * r,           r * r / m[i], gradient * gradient,  square(coupling[i]),
                  change * change, p * p,        p * (at[i] - at0[i]), square(at[i] - at0[i])};
  });
}

// u = prox(z − step · force), then accept(tile, u, coupling, residual = (z − u) / step).
template <class Accept>
auto Judge::step_block(int s, PointView z, const Geometry& geometry, const Accept& accept) {
  Side& side = model_.side(s);
  const Coefficient& metric = *geometry.metric[s];
  const double weight = geometry.weight[s];
  const auto propose = [&](Range tile, double* v, double* steps, double* coupling) {
    take_forces(s, tile, z, coupling, v);
    const double *at = z[s] + tile.begin, *m = metric.on(tile), *d = side.diagonal.on(tile);
    if (side.edges()) side.edges()->subtract(tile, at, v);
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
  return side.prox_pass(context_, prox_tiles_[s], propose, finish);
}

Judge::Totals Judge::exact_block(int s, PointView z, const Coefficient& metric) {
  const SimpleTerms& simple = model_.side(s).simple;
  const Edges* edges = model_.side(s).edges();
  return context_.sum(tiles_[s], [&](Range tile) {
    TileBuffer coupling, buffer;
    double* residual = buffer;
    take_forces(s, tile, z, coupling, residual);
    if (!simple.empty())
      simple.cancel(tile, z[s] + tile.begin, on(subgradient_[s], tile, simple.joined()), residual);
    if (edges) edges->cancel(tile, z[s] + tile.begin, residual);
    return add_up(s, tile, z[s], metric, coupling, residual);
  });
}

Verdict Judge::measure(PointView z, const Geometry& geometry) {
  Pair<Totals> totals;
  for (int s : kBlocks) {
    const Coefficient& metric = *geometry.metric[s];
    const auto add = [&](Range tile, const double*, const double* coupling,
                         const double* residual) {
      return add_up(s, tile, z[s], metric, coupling, residual);
    };
    begin_block(s, z);
    totals[s] =
        model_.side(s).has_prox() ? step_block(s, z, geometry, add) : exact_block(s, z, metric);
  }
  return conclude(totals);
}

// A step that moves z by about kShortStep of its length, or less if the forces on it cancel.
double Judge::short_step_weight(int s, PointView z) {
  begin_block(s, z);
  const double force = context_.sum(tiles_[s], [&](Range tile) {
    TileBuffer coupling, buffer;
    double* total = buffer;
    take_forces(s, tile, z, coupling, total);
    return sum_each(tile.size(), [=](Index i) { return Sums<1>{square(total[i])}; });
  })[0];
  const double length = model_.space(s).norm(context_, z[s]);
  // An exponential's force at the reference point may dwarf all that matters.
  const double data = model_.side(s).has_curvature()
                          ? data_norm_[s]
                          : smaller(data_norm_[s], kLongStep * std::sqrt(force));
  const double applied =
      data + borrowed_scale_[s] + coupling_size_ * model_.space(1 - s).norm(context_, z[1 - s]);
  const double scale = larger(std::sqrt(force), kReachShare * applied);
  return scale > 0 && length > 0 ? scale / (kShortStep * length) : 1;
}

// A user's prox may round a short step away, and so seem to cancel any force. If it took several
// steps, it may not treat each entry by itself after all. A true subgradient leaves u in place
// under one step of any length.
void Judge::confirm_subgradient(int s, const double* u, const Coefficient& metric, double weight) {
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
  const auto [force, length] = space.sum(context_, [&](Index i) {
    return Sums<2>{square(v[i]) / metric[i], square(u[i]) * metric[i]};
  });
  if (force == 0) return;
  const double far = (1 + std::sqrt(length)) / (kShortStep * std::sqrt(force));
  correct(metric, clamped(far, step, kLongStep * step), 0);
}

Verdict Judge::certify(PointView z, const Geometry* given, Point& landed, int held) {
  Geometry geometry = given ? *given : Geometry{{&ones_, &ones_}, {1, 1}};
  for (int s : kBlocks) {
    const Side& side = model_.side(s);
    if (!side.has_prox() || s == held || (!given && !side.simple.joined())) {
      if (side.simple.joined()) side.space.fill(context_, 0, subgradient_[s]);
      side.space.copy(context_, z[s], landed[s]);
      continue;
    }
    if (!given) geometry.weight[s] = short_step_weight(s, z);
    begin_block(s, z);
    step_block(s, z, geometry,
               [&](Range tile, const double* u, const double* coupling, const double*) {
                 std::copy_n(u, tile.size(), landed[s] + tile.begin);
                 if (!side.simple.joined()) return;
                 // (v − u) / step ∈ ∂h(u). Taken from v as rounded, it is zero where the prox moved
                 // nothing.
                 const double *terms = on(gradient_[s], tile, !side.terms.empty()),
                              *at = z[s] + tile.begin, *d = side.diagonal.on(tile),
                              *q = side.linear.on(tile), *m = geometry.metric[s]->on(tile),
                              weight = geometry.weight[s];
                 each(tile.size(), [=, out = subgradient_[s] + tile.begin](Index i) {
                   const double stiffness = weight * m[i] + d[i], step = 1 / stiffness;
                   out[i] = at[i] - step * (terms[i] + d[i] * at[i] + q[i] + coupling[i]);
                 });
                 each(tile.size(), [=, out = subgradient_[s] + tile.begin](Index i) {
                   out[i] = (out[i] - u[i]) * (weight * m[i] + d[i]);
                 });
                 if (!side.edges()) return;
                 side.edges()->subtract(tile, u, subgradient_[s] + tile.begin);
                 side.edges()->subtract(tile, at, subgradient_[s] + tile.begin, -1);
               });
    if (side.simple.has(Joint::kCallback))
      confirm_subgradient(s, landed[s], *geometry.metric[s], geometry.weight[s]);
  }
  Pair<Totals> totals;
  for (int s : kBlocks) {
    begin_block(s, view(landed));
    totals[s] = exact_block(s, view(landed), *geometry.metric[s]);
  }
  return conclude(totals);
}

void Judge::audit(PointView z, double tol, bool always, Verdict& verdict) {
  if (!always && !model_.program && !(verdict.error() <= tol)) return;
  for (int s : kBlocks) {
    Side& side = model_.side(s);
    if (std::exchange(gradient_at_[s], z[s]) != z[s] && !side.terms.empty())
      side.apply_terms(context_, z[s], Image::kGradient, gradient_[s]);
  }
  if (model_.program) {
    program_.judge(z, model_.side(0).terms.empty() ? nullptr : gradient_[0].data(), tol, verdict);
    if (!always && !(verdict.error() <= tol)) return;
  }
  const Verdict normwise = verdict;
  audit_.judge({z, view(gradient_), view(subgradient_), reference_norm_[1] == 0,
                model_.program ? program_.objective_floor() : 0},
               tol, verdict);
  if (!model_.program) return;
  verdict.objective = normwise.objective;
  verdict.gap = normwise.gap;
}

void Judge::assess(PointView z, double tol, Verdict& verdict) {
  for (int s : kBlocks) {
    if (model_.side(s).simple.joined()) model_.space(s).fill(context_, 0, subgradient_[s]);
  }
  gradient_at_ = {};
  if (!model_.program) return audit(z, tol, true, verdict);
  Side& f = model_.side(0);
  if (!f.terms.empty()) f.apply_terms(context_, z[0], Image::kGradient, gradient_[0]);
  program_.judge(z, f.terms.empty() ? nullptr : gradient_[0].data(), tol, verdict);
}

Verdict Judge::conclude(const Pair<Totals>& totals) const {
  Verdict verdict;
  Pair<double> reach;
  for (int s : kBlocks) {
    const auto [residual, weighted, gradient, coupling, change, resistance, pairing, distance] =
        totals[s];
    verdict.distance[s] = std::sqrt(distance);
    verdict.residual[s] = std::sqrt(residual);
    verdict.weighted[s] = weighted;
    verdict.change[s] = std::sqrt(change);
    verdict.scale[s] = larger(std::sqrt(larger(gradient, coupling)), data_norm_[s]);
    const double force = std::sqrt(resistance);
    const bool resists = force > kNoticeable * verdict.scale[s];
    reach[s] = larger(reference_norm_[s], resists ? pairing / force : 0);
  }
  const double cap = smooth() ? std::hypot(data_norm_[0], data_norm_[1]) / std::sqrt(2) : kInfinity;
  for (int s : kBlocks) {
    const double floor = kReachShare * coupling_size_ * reach[1 - s];
    if (larger(verdict.scale[s], floor) <= kVanished * borrowed_scale_[s])
      verdict.scale[s] = borrowed_scale_[s];
    verdict.scale[s] = smaller(larger(verdict.scale[s], floor), cap);
  }
  return verdict;
}

}  // namespace saddleslide
