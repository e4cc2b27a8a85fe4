#include "methods/first_order/factor_metric.hpp"

namespace saddleslide {
namespace {

// δ. Rounding in the solves grows like ε / δ, and singular values below √δ ‖B‖ are not cured.
constexpr double kRegularisation = 1e-11;
// G is this much larger than it need be, which covers that rounding.
constexpr double kMargin = 1.02;

// All in units of the matrix's size. An attempt waits for `credit`, and gives up past `ordering`
// visits or `entries` in the factor. So a pattern that fills in costs a small share of the run.
struct Attempt {
  double credit, ordering, entries;
};
constexpr Attempt kAttempts[] = {{150, 20, 15}, {6000, 400, 150}};
constexpr double kFixedSize = 100;
constexpr double kWorkPerFlop = 0.15;
// Per entry of the factor, and per unit of the matrix's size.
constexpr double kBytesPerEntry = 12, kBytesPerUnit = 80;

}  // namespace

bool FactorMetric::applies() const {
  const Side& g = model_.side(1);
  return !context_.has_ranks() && g.size() > 0 && g.terms.empty() && g.diagonal.is(0) &&
         g.simple.empty() && model_.into(1).unpacks();
}

void FactorMetric::forget() {
  ldl_.reset();
  analysis_.reset();
  matrix_ = {};
  attempts_ = 0;
}

double FactorMetric::price() const {
  return 2 * static_cast<double>(analysis_->entries) + 6 * static_cast<double>(stacked_.size());
}

void FactorMetric::assemble() {
  const Csr B = model_.into(1).unpack(context_);
  const auto n = static_cast<Row>(B.columns), m = static_cast<Row>(B.rows());
  const std::vector<Index> starts(B.starts.begin(), B.starts.end()), no_entries(n + 1, 0);
  matrix_ = saddle_matrix({n, no_entries.data(), nullptr, nullptr},
                          {m, starts.data(), B.indices.data(), B.values.data()});
  for (Row i = 0; i < n; ++i) matrix_.diagonal[i] = metric_[0][i];
  for (Row i = 0; i < m; ++i)
    matrix_.diagonal[n + i] = -kRegularisation * square(norm_) * metric_[1][i];
  context_.poll(4 * static_cast<double>(matrix_.entries()));
}

void FactorMetric::consider(double credit, double norm, double bytes) {
  if (ready() || attempts_ == std::size(kAttempts) || norm == 0 || !applies()) return;
  const auto unknowns = static_cast<double>(model_.space(0).size + model_.space(1).size);
  const double size = kFixedSize + unknowns + model_.into(0).work() + model_.into(1).work();
  if (!analysis_) {
    const Attempt attempt = kAttempts[attempts_];
    const double room = (bytes - kBytesPerUnit * size) / kBytesPerEntry;
    if (credit < attempt.credit * size || room < size || unknowns > Csr::kMostEntries) return;
    norm_ = norm;
    assemble();
    analysis_ = analyse(matrix_, {attempt.ordering * size, smaller(attempt.entries * size, room)},
                        context_);
    if (!analysis_) {
      ++attempts_;
      matrix_ = {};
      return;
    }
  }
  if (credit < kWorkPerFlop * analysis_->flops) return;
  auto ldl = std::make_unique<Ldl<double>>(matrix_, *analysis_);
  if (ldl->factor(matrix_.diagonal, context_) > 0) {
    // Rounding lost a pivot, so G could be too small for a stable step.
    ldl.reset();
    forget();
    attempts_ = std::size(kAttempts);
    return;
  }
  tiles_ = model_.product_tiles();
  stacked_.resize(matrix_.size());
  residual_.require(model_.space(1).size);
  gain_ = 1;
  ldl_ = std::move(ldl);
  measure_gain();
}

// Two steps of inverse iteration from a random vector in B's range.
void FactorMetric::measure_gain() {
  const Space& space = model_.space(1);
  const Coefficient& m = metric_[1];
  double *x = block(0), *y = block(1), *residual = residual_;
  model_.space(0).randomize(context_, 6, x);
  for (Index i = 0; i < model_.space(0).size; ++i) x[i] /= std::sqrt(metric_[0][i]);
  model_.multiply(context_, 1, tiles_[1], x, residual);
  divide_residual();
  for (Index i = 0; i < space.size; ++i) residual[i] = m[i] * y[i];
  // Back into the range, which rounding leaves where rows are dependent: G⁻¹ would magnify that.
  std::fill_n(x, model_.space(0).size, 0.0);
  space.copy(context_, residual, y);
  solve();
  model_.multiply(context_, 1, tiles_[1], x, residual);
  const double length =
      space.sum(context_, [&](Index i) { return Sums<1>{square(residual[i]) / m[i]}; })[0];
  const double pairing = divide_residual();
  if (length > 0 && pairing > 0) gain_ = std::sqrt(pairing / length);
}

double FactorMetric::divide_residual() {
  const Space& space = model_.space(1);
  double* y = block(1);
  model_.space(0).fill(context_, 0, block(0));
  space.each(context_, [=, r = residual_.data(), scale = -square(norm_) / kMargin](Index i) {
    y[i] = scale * r[i];
  });
  solve();
  return space.dot(context_, y, residual_);
}

void FactorMetric::take_residual(const double* x) {
  model_.prepare_product(context_, 1, x);
  context_.each_tile(tiles_[1], [&](Range tile) {
    double* r = residual_ + tile.begin;
    model_.into(1).multiply(tile, x, r);
    each(tile.size(), [=, q = model_.side(1).linear.on(tile)](Index i) { r[i] -= q[i]; });
  });
}

void FactorMetric::split(const double* gradient) {
  model_.space(0).each(context_, [=, x = block(0)](Index i) { x[i] = -gradient[i]; });
  model_.space(1).fill(context_, 0, block(1));
  solve();
}

bool FactorMetric::find_repair(const double* x, double negligible) {
  take_residual(x);
  const double squared = context_.sum(model_.space(1).tiles, [&](Range tile) {
    return sum_each(tile.size(), [m = metric_[1].on(tile), r = residual_ + tile.begin,
                                  y = block(1) + tile.begin](Index i) {
      y[i] = -r[i];
      return Sums<1>{square(r[i]) / m[i]};
    });
  })[0];
  if (gain_ * std::sqrt(squared) <= negligible * norm_) return false;
  model_.space(0).fill(context_, 0, block(0));
  solve();
  return true;
}

double FactorMetric::ascent(const double* x) {
  take_residual(x);
  return larger(divide_residual(), 0);
}

double FactorMetric::distance(const double* to, const double* from) {
  double *gradient = block(0), *move = block(1);
  model_.space(1).each(context_, [=](Index i) { move[i] = from ? to[i] - from[i] : to[i]; });
  model_.multiply(context_, 0, tiles_[0], move, gradient);
  const double squared = context_.sum(model_.space(0).tiles, [&](Range tile) {
    return sum_each(tile.size(), [m = metric_[0].on(tile), f = gradient + tile.begin](Index i) {
      return Sums<1>{square(f[i]) / m[i]};
    });
  })[0];
  return std::sqrt(squared) / norm_;
}

}  // namespace saddleslide
