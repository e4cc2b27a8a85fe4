#include "precondition/multigrid.hpp"

#include <numeric>
#include <utility>

#include "linalg/lanczos.hpp"
#include "precondition/components.hpp"

namespace saddleslide {
namespace {

// A level is inverted once it is this small, or failing to shrink, that small.
constexpr double kCoarsest = 200, kLargestInverse = 500;
constexpr double kLeastShrinkage = 0.7;
// A coarse level with more than this share of the finest level's entries would not pay.
constexpr double kMostFill = 1.5;
// A diagonal below this share of the fine diagonals that it stands for is a rounded zero.
constexpr double kRoundedZero = 1e-14;
// A sweep's weight times the highest eigenvalue of D⁻¹A. Below 2 the cycle is positive definite,
// and Lanczos finds an eigenvalue that far above the rest within its steps.
constexpr double kDamping = 1.55;
constexpr int kLanczosSteps = 7;
// Gershgorin's bound will do if it is no more than a graph Laplacian's.
constexpr double kTightBound = 2.05;

// body(i, (matrix · v)_i) for every row.
template <class Body>
void each_row(Context& context, Operator& matrix, const Tiling& tiles, const double* v, Body body) {
  matrix.prepare(context, v);
  context.each_tile(tiles, [&](Range tile) {
    TileBuffer buffer;
    double* product = buffer;
    matrix.multiply(tile, v, product);
    each(tile.size(), [=](Index i) { body(tile.begin + i, product[i]); });
  });
}

// With zeros in place of rounded ones.
Vector diagonal_of(const Csr& matrix, const std::vector<double>& mass) {
  Vector diagonal(matrix.rows());
  for (Index i = 0; i < matrix.rows(); ++i) {
    const std::int32_t *begin = matrix.indices.data() + matrix.starts[i],
                       *end = matrix.indices.data() + matrix.starts[i + 1];
    const std::int32_t* at = std::lower_bound(begin, end, i);
    const double value = at < end && *at == i ? matrix.values[at - matrix.indices.data()] : 0;
    diagonal[i] = value > (mass.empty() ? 0 : 100 * kRoundedZero * mass[i]) ? value : 0;
  }
  return diagonal;
}

}  // namespace

Multigrid::Multigrid(const Assembler& assembler, Share matrix, std::shared_ptr<Operator> packed,
                     std::vector<Vector> vectors) {
  Context& context = assembler.context();
  const auto transfer = [&](std::shared_ptr<Operator> op) {
    Tiling tiles(op->rows(), {op.get()});
    context.reserve(tiles);
    return Transfer{std::move(op), std::move(tiles)};
  };
  NearNull near_null{{}, std::move(vectors), {}};
  if (near_null.vectors.empty()) {
    near_null.component = find_components(context, matrix.matrix);
  } else {
    near_null.node.resize(matrix.matrix.rows());
    std::iota(near_null.node.begin(), near_null.node.end(), 0);
  }
  const double most_entries =
      kMostFill * (near_null.vectors.empty() ? 1 : 3) * assembler.total(entries_of(matrix.matrix));
  std::vector<double> mass;
  for (;;) {
    const Index size = matrix.matrix.rows();
    const double rows = assembler.total(static_cast<double>(size));
    const Vector diagonal = diagonal_of(matrix.matrix, mass);
    if (levels_.empty()) {
      mass.assign(diagonal.data(), diagonal.data() + size);
      if (!context.has_ranks()) layer_ = JumpLayer::find(context, matrix.matrix, diagonal);
    }
    Level& level = levels_.emplace_back(Level{Space(size), {}});
    if (has_coarse_levels()) level.rhs = Vector(size), level.solution = Vector(size);
    // A null vector's pivot gathers the rounding of the whole level.
    const auto invert = [&] {
      const double total = assembler.total(std::accumulate(mass.begin(), mass.end(), 0.0));
      level.own = transfer(assembler.pack(assembler.inverse(matrix, kRoundedZero * total)));
      level.exact = true;
    };
    if (has_coarse_levels() && rows <= kCoarsest) {
      invert();
      break;
    }
    level.own = transfer(packed ? std::move(packed) : assembler.pack(matrix));
    prepare_sweep(context, diagonal, level);

    Coarsening next = coarsen(context, matrix.matrix, diagonal, level.smoother, near_null);
    const double coarse_rows = assembler.total(static_cast<double>(next.prolongator.columns));
    if (coarse_rows == 0) break;
    if (coarse_rows > kLeastShrinkage * rows) {
      if (has_coarse_levels() && rows <= kLargestInverse) invert();
      break;
    }
    const Share prolongator{std::move(next.prolongator), {}};
    const Csr restriction = transposed(prolongator.matrix, context);
    matrix = assembler.product(matrix, prolongator, Order::kAny);
    matrix.matrix = product(context, restriction, matrix.matrix);
    if (assembler.total(entries_of(matrix.matrix)) > most_entries) break;
    level.up = transfer(assembler.pack_local(prolongator.matrix));
    level.down = transfer(assembler.pack_local(restriction));
    near_null = std::move(next.near_null);
    std::vector<double> coarse_mass(restriction.rows());
    for (Index k = 0; k < restriction.rows(); ++k) {
      each_entry(restriction, k, [&](Index i, double p) { coarse_mass[k] += p * p * mass[i]; });
    }
    mass = std::move(coarse_mass);
  }
  for (const Level& level : levels_) {
    const double products = level.exact ? 1 : 2;
    work_ += products * (level.own.matrix->work() + 2.0 * level.space.size);
    if (level.up.matrix) work_ += 2 * level.up.matrix->work();
  }
}

void Multigrid::prepare_sweep(Context& context, const double* diagonal, Level& level) {
  const Space& space = level.space;
  Operator& matrix = *level.own.matrix;
  for (Vector* v : {&level.smoother, &level.guess, &level.residual}) *v = Vector(space.size);
  space.fill(context, 1, level.guess);
  multiply(context, matrix, level.own.tiles, level.guess, level.residual, Entries::kAbsolute);
  context.poll(matrix.work() + 3.0 * space.size);
  double highest = space.maximum(context, [=, sums = level.residual.data()](Index i) {
    return diagonal[i] > 0 ? sums[i] / diagonal[i] : 1;
  });
  if (highest > kTightBound) {
    Vector metric(space.size);
    space.each(context,
               [=, m = metric.data()](Index i) { m[i] = diagonal[i] > 0 ? diagonal[i] : 1; });
    const auto apply = [&](const double* v, double* out) {
      each_row(context, matrix, level.own.tiles, v,
               [=](Index i, double product) { out[i] = diagonal[i] > 0 ? product : 0; });
      context.poll(matrix.work() + 3.0 * space.size);
    };
    const LanczosLimits limits{kLanczosSteps, kLanczosSteps};
    highest =
        estimate_spectrum(context, space, Coefficient(std::move(metric)), apply, limits).highest;
  }
  // An empty row of the finest level needs some weight, to keep the cycle definite.
  space.each(context, [=, smoother = level.smoother.data(), weight = kDamping / larger(highest, 1),
                       if_empty = has_coarse_levels() ? 0.0 : 1.0](Index i) {
    smoother[i] = diagonal[i] > 0 ? weight / diagonal[i] : if_empty;
  });
}

void Multigrid::cycle(Context& context, std::size_t k, const double* b, double* out) {
  Level& level = levels_[k];
  Operator& matrix = *level.own.matrix;
  if (level.exact) return multiply(context, matrix, level.own.tiles, b, out);
  const double* smoother = level.smoother;
  double *x = level.guess, *r = level.residual;
  level.space.each(context, [=](Index i) { x[i] = smoother[i] * b[i]; });
  if (level.up.matrix) {
    Level& below = levels_[k + 1];
    each_row(context, matrix, level.own.tiles, x,
             [=](Index i, double product) { r[i] = b[i] - product; });
    multiply(context, *level.down.matrix, level.down.tiles, r, below.rhs);
    cycle(context, k + 1, below.rhs, below.solution);
    each_row(context, *level.up.matrix, level.up.tiles, below.solution,
             [=](Index i, double correction) { x[i] += correction; });
  }
  each_row(context, matrix, level.own.tiles, x,
           [=](Index i, double product) { out[i] = x[i] + smoother[i] * (b[i] - product); });
}

void Multigrid::apply(Context& context, const double* r, double* out) {
  cycle(context, 0, layer_ ? layer_->relax_before(context, r) : r, out);
  if (layer_) layer_->relax_after(context, r, out);
  context.poll(work_);
}

std::vector<Index> Multigrid::sizes() const {
  std::vector<Index> sizes;
  for (const Level& level : levels_) sizes.push_back(level.space.size);
  return sizes;
}

}  // namespace saddleslide
