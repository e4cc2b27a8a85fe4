#include "termination/magnitudes.hpp"

#include "transform/scale.hpp"

namespace saddleslide {
namespace {

constexpr int kProbes = 3;
// A gradient is probed this far from the point, relative to each entry.
constexpr double kNudge = 1e-6;

// What a product with the magnitudes of its entries costs.
Index products_for(const Operator& matrix) { return matrix.has_entries() ? 1 : kProbes; }

// From a number in [−1, 1], a random sign times ½ to 1½. Signs alone would cancel in a difference.
double random_factor(double uniform) { return uniform + std::copysign(0.5, uniform); }

// True if the user's function last returned numbers that all fit a float, and not only whole ones.
bool last_gradient_is_single(Context& context, const SmoothTerm& term, const Space& space) {
  const auto [longer, fractions] = context.sum(space.tiles, [&](Range tile) {
    TileBuffer values;
    term.last_operator()->multiply(tile, nullptr, values);
    Sums<2> counts{};
    for (Index i = 0; i < tile.size(); ++i) {
      const double value = values[i];
      counts += Sums<2>{value != static_cast<float>(value) ? 1.0 : 0.0,
                        value != std::floor(value) ? 1.0 : 0.0};
    }
    return counts;
  });
  return longer == 0 && fractions > 0;
}

}  // namespace

void Magnitudes::prepare(const Changes& changes) {
  if (changes.coupling) tiles_ = model_.product_tiles();
  if (changes.coupling || changes.curvature[0] || changes.curvature[1]) {
    metric_.reset();
    typical_ = {};
    raw_columns_ = {};
  }
  for (int s : kBlocks) {
    std::size_t count = 0;
    for (const auto& term : model_.side(s).terms) {
      const std::optional<Formula> formula = term->formula();
      if (!formula) continue;
      // The tiles of a matrix that has stayed are kept.
      Term* const old = count < terms_[s].size() ? &terms_[s][count] : nullptr;
      ++count;
      if (old && old->formula.matrix.forward == formula->matrix.forward) {
        old->term = term.get(), old->formula = *formula;
        continue;
      }
      terms_[s].erase(terms_[s].begin() + count - 1, terms_[s].end());
      const Operator *forward = formula->matrix.forward.get(),
                     *adjoint = formula->matrix.adjoint.get();
      terms_[s].push_back({term.get(), *formula, Space(forward->rows()),
                           Tiling(forward->rows(), {forward}), Tiling(adjoint->rows(), {adjoint})});
    }
    terms_[s].erase(terms_[s].begin() + count, terms_[s].end());
  }
}

const Coefficient& Magnitudes::metric(int s) {
  if (!metric_) metric_ = scale(context_, model_, Purpose::kUnits);
  return (*metric_)[s];
}

double Magnitudes::typical_entry(int s, bool curvature) {
  std::optional<double>& typical = typical_[s][curvature];
  if (typical) return *typical;
  const int t = curvature ? s : 1 - s;
  const Coefficient &from = metric(s), &to = metric(t);
  Vector units(model_.space(s).size), image(model_.space(t).size);
  for (Index i = 0; i < units.size(); ++i) units[i] = 1 / std::sqrt(from[i]);
  curvature ? of_curvature(s, units, image) : of_coupling(t, units, image);
  Sums<2> logs{};
  for (Index i = 0; i < image.size(); ++i) {
    if (image[i] > 0) logs += Sums<2>{rough_log2(image[i] / std::sqrt(to[i])), 1};
  }
  const double count = context_.sum_over_ranks(logs[1]);
  return *(typical = count > 0 ? std::exp2(context_.sum_over_ranks(logs[0]) / count) : 0);
}

void Magnitudes::make_room() {
  Index rows = 0, curved = 0;
  for (int s : kBlocks) {
    if (!model_.side(s).terms.empty()) curved = std::max(curved, model_.space(s).size);
    for (const Term& term : terms_[s])
      rows = std::max(rows, term.formula.losses ? term.rows.size : 0);
  }
  input_.require(std::max({rows, model_.space(0).size, model_.space(1).size}));
  image_.require(curved);
  slopes_.require(rows);
  reach_.require(rows);
}

void Magnitudes::product(Operator& op, const Tiling& tiles, const Space& from, const double* v,
                         double* out) {
  double* in = input_;
  if (op.has_entries()) {
    from.each(context_, [=](Index i) { in[i] = std::fabs(v[i]); });
    return multiply(context_, op, tiles, in, out, Entries::kAbsolute);
  }
  for (int probe = 0; probe < kProbes; ++probe) {
    from.randomize(context_, 11 + probe, in);
    from.each(context_, [=](Index i) { in[i] = v[i] * random_factor(in[i]); });
    op.prepare(context_, in);
    context_.each_tile(tiles, [&](Range tile) {
      TileBuffer image;
      op.multiply(tile, in, image);
      for (Index i = tile.begin; i < tile.end; ++i)
        out[i] = larger(probe ? out[i] : 0, std::fabs(image[i - tile.begin]));
    });
  }
}

void Magnitudes::add_product(Operator& op, const Tiling& tiles, const Space& from, const double* v,
                             double* out) {
  product(op, tiles, from, v, image_);
  context_.each_tile(tiles, [&](Range tile) {
    for (Index i = tile.begin; i < tile.end; ++i) out[i] += image_[i];
  });
}

void Magnitudes::of_coupling(int s, const double* other, double* out) {
  make_room();
  model_.products += products_for(model_.into(s));
  product(model_.into(s), tiles_[s], model_.space(1 - s), other, out);
}

void Magnitudes::squared_product(Operator& op, const Tiling& tiles, const Space& from,
                                 const Space& to, const double* weights, double* out) {
  if (op.has_entries()) return multiply(context_, op, tiles, weights, out, Entries::kSquared);
  Vector roots(from.size);
  from.each(context_, [&](Index i) { roots[i] = std::sqrt(weights[i]); });
  product(op, tiles, from, roots, out);
  to.each(context_, [=](Index i) { out[i] *= out[i]; });
}

void Magnitudes::of_squared_coupling(int s, const double* weights, double* out) {
  model_.products += products_for(model_.into(s));
  squared_product(model_.into(s), tiles_[s], model_.space(1 - s), model_.space(s), weights, out);
}

bool Magnitudes::has_raw_columns(int s) {
  if (raw_columns_[s]) return *raw_columns_[s];
  const auto is_raw = [&](Operator& adjoint) {
    return adjoint.has_entries() && context_.sum_over_ranks(static_cast<double>(
                                        nearly_constant_columns(context_, adjoint).size())) > 1;
  };
  bool raw = is_raw(model_.into(s));
  for (const Term& term : terms_[s])
    raw |= term.formula.losses && is_raw(*term.formula.matrix.adjoint);
  return *(raw_columns_[s] = raw);
}

void Magnitudes::take_hessian(int s, const double* z) {
  if (terms_[s].empty()) return;
  Side& side = model_.side(s);
  const Space& space = side.space;
  diagonal_[s].require(space.size);
  double* diagonal = diagonal_[s];
  space.fill(context_, 0, diagonal);
  Index calls = 0;
  for (Term& term : terms_[s]) {
    const LinearMap& matrix = term.formula.matrix;
    calls = std::max(calls, products_for(*matrix.forward));
    if (term.formula.losses) {
      term.curvature.require(term.rows.size);
      multiply(context_, *matrix.forward, term.forward_tiles, z, slopes_);
      term.formula.losses->curvature_near(context_, slopes_, term.curvature);
      squared_product(*matrix.adjoint, term.adjoint_tiles, term.rows, space, term.curvature,
                      image_);
    } else if (space.fill(context_, 0, image_);
               !term.term->add_curvature_diagonal(context_, image_, nullptr)) {
      space.fill(context_, term.formula.scale, term.curvature.require(space.size));
      product(*matrix.forward, term.forward_tiles, space, term.curvature, image_);
    }
    space.each(context_, [=, more = image_.data()](Index i) { diagonal[i] += more[i]; });
  }
  side.calls += calls;
}

double Magnitudes::add_hessian_product(int s, const double* v, double* out) {
  const Space& space = model_.space(s);
  double bend = 0;
  for (const Term& term : terms_[s]) {
    const Formula& formula = term.formula;
    double* image = formula.losses ? slopes_ : image_;
    multiply(context_, *formula.matrix.forward, term.forward_tiles, v, image);
    if (formula.losses) {
      bend += term.rows.sum(context_, [=, c = term.curvature.data()](Index i) {
        const double u = image[i];
        return Sums<1>{(image[i] = c[i] * u) * u};
      })[0];
      multiply(context_, *formula.matrix.adjoint, term.adjoint_tiles, image, image_);
    } else {
      bend += formula.scale * space.dot(context_, v, image);
    }
    space.each(context_,
               [=, by = formula.scale, more = image_.data()](Index i) { out[i] += by * more[i]; });
  }
  model_.side(s).calls += !terms_[s].empty();
  return bend;
}

void Magnitudes::of_curvature(int s, const double* v, double* out) {
  make_room();
  const Space& space = model_.space(s);
  space.fill(context_, 0, out);
  Index calls = 0;
  for (const Term& term : terms_[s]) {
    const Formula& formula = term.formula;
    calls = std::max(calls, products_for(*formula.matrix.forward));
    double* image = formula.losses ? reach_ : image_;
    product(*formula.matrix.forward, term.forward_tiles, space, v, image);
    term.rows.each(context_, [&](Index i) {
      image[i] *= formula.losses ? formula.losses->curvature(i) : formula.scale;
    });
    if (formula.losses) {
      add_product(*formula.matrix.adjoint, term.adjoint_tiles, term.rows, image, out);
    } else {
      space.each(context_, [=](Index i) { out[i] += image[i]; });
    }
  }
  model_.side(s).calls += calls;
}

double Magnitudes::add_quadratic(const Space& space, const Term& term, const double* z, double* net,
                                 double* gross) {
  Operator& matrix = *term.formula.matrix.forward;
  const double scale = term.formula.scale, *image = image_;
  product(matrix, term.forward_tiles, space, z, image_);
  space.each(context_, [=](Index i) { net[i] += scale * image[i], gross[i] += scale * image[i]; });
  multiply(context_, matrix, term.forward_tiles, z, image_);
  return scale / 2 * space.dot(context_, z, image);
}

double Magnitudes::add_loss(const Space& space, const Term& term, const double* z, double* net,
                            double* gross) {
  const Formula& formula = term.formula;
  const LinearMap& matrix = formula.matrix;
  product(*matrix.forward, term.forward_tiles, space, z, reach_);
  multiply(context_, *matrix.forward, term.forward_tiles, z, slopes_);
  const double value = formula.losses->expand(context_, slopes_, input_)[0];
  term.rows.each(context_, [reach = reach_.data(), curvature = input_.data()](Index i) {
    reach[i] *= curvature[i];
  });
  add_product(*matrix.adjoint, term.adjoint_tiles, term.rows, slopes_, net);
  add_product(*matrix.adjoint, term.adjoint_tiles, term.rows, reach_, gross);
  return value;
}

// |H||z| by differences of the gradient.
void Magnitudes::probe_gradient(Side& side, const double* z, const double* gradient,
                                double* gross) {
  const Space& space = side.space;
  double *nudged = input_, *image = image_;
  double nudge = kNudge;
  for (int probe = 0; probe < kProbes;) {
    space.randomize(context_, 11 + probe, nudged);
    space.each(context_,
               [=](Index i) { nudged[i] = z[i] + nudge * z[i] * random_factor(nudged[i]); });
    side.project(context_, nudged);
    try {
      side.apply_terms(context_, nudged, Image::kGradient, image);
    } catch (const NonFinite&) {
      // z lies near the boundary of the domain.
      if ((nudge /= 100) < kEpsilon) return;
      continue;
    }
    space.each(context_, [=](Index i) {
      gross[i] = larger(gross[i], std::fabs(image[i] - gradient[i]) / nudge);
    });
    ++probe;
  }
}

Magnitudes::Values Magnitudes::of_terms(int s, const double* z, const double* gradient, double* net,
                                        double* gross) {
  make_room();
  Side& side = model_.side(s);
  const Space& space = side.space;
  space.fill(context_, 0, net);
  space.fill(context_, 0, gross);
  Values values;
  values.opaque = side.opaque();
  if (terms_[s].size() < side.terms.size()) {
    probe_gradient(side, z, gradient, gross);
    space.each(context_, [=](Index i) { net[i] = std::fabs(gradient[i]); });
    const bool varies = space.norm(context_, gross) > 0;  // A constant is exact, however short.
    for (const auto& term : side.terms) {
      if (term->formula()) continue;
      values.single_precision |= varies && last_gradient_is_single(context_, *term, space);
      const double value = context_.sum_over_ranks(term->stated_value(context_, z));
      values.complete &= !std::isnan(value);
      values.sum += std::isnan(value) ? 0 : value;
    }
  }
  Index calls = 0;
  for (const Term& term : terms_[s]) {
    const Index products = products_for(*term.formula.matrix.forward);
    if (term.formula.losses) {
      values.sum += add_loss(space, term, z, net, gross);
      values.complete &= term.formula.losses->has_value();
      calls = std::max(calls, 2 * products);
    } else {
      values.sum += add_quadratic(space, term, z, net, gross);
      calls = std::max(calls, 1 + products);
    }
  }
  side.calls += calls;
  return values;
}

}  // namespace saddleslide
