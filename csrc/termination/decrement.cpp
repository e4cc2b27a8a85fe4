#include "termination/decrement.hpp"

namespace saddleslide {
namespace {

// Up to this size, a block's whole space is searched.
constexpr double kSmall = 64;
// A larger one is given up after so many steps in which neither bound has moved by the factor. Raw
// columns are known to hide weak directions, and get more.
constexpr int kPatience = 4, kPatienceWithRawColumns = 60;
constexpr double kHeadway = 6;
// No eigenvalue of H, scaled to a unit diagonal, is taken to lie below this.
constexpr double kLeastEigenvalue = 1e-20;

}  // namespace

Decrement::Block& Decrement::prepare(int s, PointView z, double size) {
  const int t = 1 - s;
  const Side& other = model_.side(t);
  Block& block = blocks_[s];
  for (Vector* v : {&block.residual, &block.shift, &block.inverse, &block.direction, &block.image})
    v->require(model_.space(s).size);
  for (Vector* v : {&block.weight, &block.rows}) v->require(other.size());
  coupled_ = context_.on_any_rank(other.size() > 0);
  if (coupled_) {
    const Coefficient& metric = magnitudes_.metric(t);
    const double penalty = square(other.space.distance(context_, metric, z[t])) / size;
    magnitudes_.take_hessian(t, z[t]);
    other.space.each(context_, [&](Index j) {
      double curvature = other.diagonal[j] + magnitudes_.hessian_diagonal(t, j);
      if (other.simple.barrier && (*other.simple.barrier)[j] > 0)
        curvature += (*other.simple.barrier)[j] / square(other.simple.box->high[j] - z[t][j]);
      block.weight[j] = curvature > 0 ? 1 / curvature : penalty / metric[j];
    });
    magnitudes_.of_squared_coupling(s, block.weight, block.inverse);
  }
  magnitudes_.take_hessian(s, z[s]);
  return block;
}

// image = H direction. Returns their product, as a sum of squares so that nothing cancels.
double Decrement::apply(int s) {
  Block& block = blocks_[s];
  const Space& space = model_.space(s);
  double *p = block.direction, *image = block.image, *rows = block.rows, bend = 0;
  if (coupled_) {
    model_.multiply(context_, 1 - s, magnitudes_.tiles(1 - s), p, rows);
    bend = model_.space(1 - s).sum(context_, [=, w = block.weight.data()](Index j) {
      const double row = rows[j];
      return Sums<1>{(rows[j] = w[j] * row) * row};
    })[0];
    model_.multiply(context_, s, magnitudes_.tiles(s), rows, image);
  } else {
    space.fill(context_, 0, image);
  }
  bend += magnitudes_.add_hessian_product(s, p, image);
  return bend + space.sum(context_, [=, shift = block.shift.data()](Index i) {
    image[i] += shift[i] * p[i];
    return Sums<1>{shift[i] * square(p[i])};
  })[0];
}

double Decrement::descend(int s, double allowed) {
  Block& block = blocks_[s];
  const Space& space = model_.space(s);
  double *r = block.residual, *p = block.direction, *inverse = block.inverse;
  space.each(context_, [&](Index i) {
    const double diagonal =
        (coupled_ ? inverse[i] : 0) + block.shift[i] + magnitudes_.hessian_diagonal(s, i);
    const bool free = diagonal > 0 && diagonal < kInfinity;
    inverse[i] = free ? 1 / diagonal : 0;
    if (!free) block.shift[i] = 0;
    p[i] = 0;
  });
  const auto product = [&](const double* u, const double* v) {
    return space.sum(context_, [=](Index i) { return Sums<1>{u[i] * inverse[i] * v[i]}; })[0];
  };
  const double unknowns = context_.sum_over_ranks(static_cast<double>(space.size));
  const auto kept = static_cast<Index>(unknowns <= kSmall ? unknowns : 0);
  block.basis.require(kept * space.size);

  const int patience =
      !kept && magnitudes_.has_raw_columns(s) ? kPatienceWithRawColumns : kPatience;

  double decrement = 0, last = kInfinity, marked_norm = kInfinity, marked_decrement = 0;
  for (Index step = 0, idle = 0; kept ? step < kept : idle < patience; ++step, ++idle) {
    for (Index k = 0; k < std::min(step, kept); ++k) {
      const double *earlier = block.basis + k * space.size, share = product(earlier, r);
      space.each(context_, [=](Index i) { r[i] -= share * earlier[i]; });
    }
    const double norm = product(r, r);
    if (!(decrement + norm / kLeastEigenvalue > allowed) || decrement > allowed) break;
    if (norm < marked_norm / kHeadway) marked_norm = norm, idle = 0;
    if (decrement > kHeadway * marked_decrement) marked_decrement = decrement, idle = 0;
    if (kept)
      space.each(context_, [=, to = block.basis + step * space.size](Index i) {
        to[i] = r[i] / std::sqrt(norm);
      });
    space.each(context_,
               [=, keep = norm / last](Index i) { p[i] = inverse[i] * r[i] + keep * p[i]; });
    Workers(context_).poll();
    const double bend = apply(s);
    if (!(bend > 0)) break;
    decrement += square(last = norm) / bend / 2;
    space.each(context_,
               [=, image = block.image.data()](Index i) { r[i] -= norm / bend * image[i]; });
  }
  return decrement;
}

}  // namespace saddleslide
