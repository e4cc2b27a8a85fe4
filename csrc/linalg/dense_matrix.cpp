#include "linalg/dense_matrix.hpp"

#include <cmath>

namespace saddleslide {
namespace {

constexpr double kLeastDensity = 0.7;
// A large matrix with shorter rows is faster in the sparse format, which keeps them side by side.
constexpr Index kShortestSide = 32, kLeastEntries = 20'000;
constexpr Index kSlice = 8;
// Rows that share each load of x, and the side of a block that is transposed in cache.
constexpr std::size_t kRowsAtOnce = 4;
constexpr Index kBlock = 32;

Index padded(Index size) { return (size + kSlice - 1) / kSlice * kSlice; }
bool is_small(Index rows, Index columns) { return padded(rows) * padded(columns) < kLeastEntries; }

// A large one lies row by row. A small one lies in slices of rows, each column by column, so that
// short rows need no sum across a register.
class DenseMatrix final : public Operator {
 public:
  DenseMatrix(Index rows, Index columns)
      : Operator(rows, columns),
        step_(is_small(rows, columns) ? kSlice : 1),
        values_((step_ > 1 ? padded(rows) : rows) * columns) {}

  // Entry j of the row is step() · j further on.
  double* row(Index i) { return values_ + offset(i); }
  const double* row(Index i) const { return values_ + offset(i); }
  Index step() const { return step_; }

  void multiply(Range tile, const double* x, double* out, Entries entries) const override {
    if (entries == Entries::kSigned) return multiply_by(tile, x, out, [](double a) { return a; });
    if (entries == Entries::kSquared)
      return multiply_by(tile, x, out, [](double a) { return a * a; });
    multiply_by(tile, x, out, [](double a) { return std::fabs(a); });
  }

  bool unpacks() const override { return values_.size() <= Csr::kMostEntries; }
  Csr unpack_rows(const std::vector<Index>& kept) const override {
    Csr csr;
    csr.columns = columns();
    csr.starts.reserve(kept.size() + 1);
    csr.indices.resize(kept.size() * columns());
    csr.values.resize(csr.indices.size());
    std::int32_t end = 0;
    for (const Index i : kept) {
      const double* value = row(i);
      for (std::int32_t j = 0; j < csr.columns; ++j, value += step_) {
        csr.indices[end] = j;
        csr.values[end] = *value;
        end += *value != 0;
      }
      csr.starts.push_back(end);
    }
    csr.indices.resize(end);
    csr.values.resize(end);
    return csr;
  }

  double work_in(Range tile) const override { return static_cast<double>(tile.size() * columns()); }

 private:
  Index offset(Index i) const {
    const Index lane = i & (step_ - 1);
    return (i - lane) * columns() + lane;
  }

  template <class Entry>
  void multiply_by(Range tile, const double* x, double* out, Entry entry) const {
    step_ > 1 ? multiply_slices(tile, x, out, entry) : multiply_rows(tile, x, out, entry);
  }

  template <class Entry>
  void multiply_slices(Range tile, const double* x, double* out, Entry entry) const {
    vectorized([=, n = columns(), values = values_.data()](auto) {
      for (Index first = tile.begin / kSlice * kSlice; first < tile.end; first += kSlice) {
        double even[kSlice] = {}, odd[kSlice] = {};
        const auto add = [&](Index j, double* sums) {
          const double* column = values + first * n + j * kSlice;
          SADDLESLIDE_LANE_LOOP
          for (Index k = 0; k < kSlice; ++k) sums[k] += entry(column[k]) * x[j];
        };
        for (Index j = 0; j + 1 < n; j += 2) add(j, even), add(j + 1, odd);
        if (n % 2) add(n - 1, even);
        for (Index i = std::max(first, tile.begin); i < std::min(first + kSlice, tile.end); ++i)
          out[i - tile.begin] = even[i - first] + odd[i - first];
      }
    });
  }

  // A last group repeats its final row, so that a row's sum does not depend on the tiles.
  template <class Entry>
  void multiply_rows(Range tile, const double* x, double* out, Entry entry) const {
    for (Index first = tile.begin; first < tile.end; first += kRowsAtOnce) {
      const auto nth = [&](Index k) { return row(std::min(first + k, tile.end - 1)); };
      const Sums<kRowsAtOnce> sums =
          sum_each(columns(), [=, a = nth(0), b = nth(1), c = nth(2), d = nth(3)](Index j) {
            return Sums<kRowsAtOnce>{entry(a[j]) * x[j], entry(b[j]) * x[j], entry(c[j]) * x[j],
                                     entry(d[j]) * x[j]};
          });
      std::copy_n(sums.begin(), std::min<Index>(kRowsAtOnce, tile.end - first),
                  out + (first - tile.begin));
    }
  }

  Index step_;
  Vector values_;
};

}  // namespace

bool is_dense(Index rows, Index columns, Index entries) {
  return entries > 0 && (is_small(rows, columns) || std::min(rows, columns) >= kShortestSide) &&
         static_cast<double>(entries) >=
             kLeastDensity * static_cast<double>(rows) * static_cast<double>(columns);
}

LinearMap make_dense_map(const CsrView<std::int32_t>& csr, int threads, bool symmetric) {
  const auto forward = std::make_shared<DenseMatrix>(csr.rows, csr.columns);
  const Index step = forward->step();
  const auto in_blocks = [&](Index size, const auto& body) {
    parallel_for(step > 1 ? 1 : threads, (size + kBlock - 1) / kBlock,
                 [&](Index k) { body(Range{k * kBlock, std::min((k + 1) * kBlock, size)}); });
  };
  in_blocks(csr.rows, [&](Range rows) {
    for (Index i = rows.begin; i < rows.end; ++i) {
      double* row = forward->row(i);
      for (Index at = csr.starts[i]; at < csr.starts[i + 1]; ++at)
        row[step * csr.indices[at]] = csr.values[at];
    }
  });
  if (symmetric) return {forward, forward};
  const auto adjoint = std::make_shared<DenseMatrix>(csr.columns, csr.rows);
  in_blocks(csr.columns, [&](Range columns) {
    for (Index first = 0; first < csr.rows; first += kBlock) {
      const Index last = std::min(first + kBlock, csr.rows);
      for (Index j = columns.begin; j < columns.end; ++j) {
        double* to = adjoint->row(j);
        for (Index i = first; i < last; ++i) to[step * i] = forward->row(i)[step * j];
      }
    }
  });
  return {forward, adjoint};
}

}  // namespace saddleslide
