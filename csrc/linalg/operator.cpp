#include "linalg/operator.hpp"

namespace saddleslide {

Csr Operator::unpack(const Workers& workers) const {
  const auto window = [&](Index k) {
    return Range{k * kWindow, std::min((k + 1) * kWindow, rows_)};
  };
  const auto rows_of = [&](Index begin, Index end) {
    std::vector<Index> rows(end - begin);
    std::iota(rows.begin(), rows.end(), begin);
    return unpack_rows(rows);
  };
  if (work() < kPartEntries) return rows_of(0, rows_);
  const std::vector<Range> cuts = cut_into_parts((rows_ + kWindow - 1) / kWindow, [&](Index k) {
    return kWindow + static_cast<Index>(work_in(window(k)));
  });
  Csr all;
  all.columns = columns_;
  all.starts.reserve(rows_ + 1);
  all.reserve(static_cast<Index>(work()));
  // A few parts at a time, so that no second copy of the whole is needed.
  const auto count = static_cast<Index>(cuts.size()), few = Index{4} * workers.threads();
  for (Index first = 0; first < count; first += few) {
    std::vector<Csr> parts(std::min(few, count - first));
    workers.each(static_cast<Index>(parts.size()), [&](Index k) {
      parts[k] = rows_of(window(cuts[first + k].begin).begin, window(cuts[first + k].end - 1).end);
    });
    for (const Csr& part : parts) {
      const std::int32_t before = all.starts.back();
      for (Index i = 1; i <= part.rows(); ++i) all.starts.push_back(before + part.starts[i]);
      all.indices.insert(all.indices.end(), part.indices.begin(), part.indices.end());
      all.values.insert(all.values.end(), part.values.begin(), part.values.end());
    }
  }
  return all;
}

std::vector<Index> nearly_constant_columns(Context& context, Operator& adjoint) {
  Vector ones(adjoint.columns()), sums(adjoint.rows()), squares(adjoint.rows());
  std::fill_n(ones.data(), ones.size(), 1.0);
  const Tiling tiles(adjoint.rows(), {&adjoint});
  multiply(context, adjoint, tiles, ones, sums);
  multiply(context, adjoint, tiles, ones, squares, Entries::kSquared);
  const double rows = context.sum_over_ranks(static_cast<double>(ones.size()));
  std::vector<Index> columns;
  for (Index j = 0; j < sums.size(); ++j) {
    if (square(sums[j]) > 0.99 * rows * squares[j]) columns.push_back(j);
  }
  return columns;
}

}  // namespace saddleslide
