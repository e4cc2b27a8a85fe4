#include "linalg/csr.hpp"

#include <memory>
#include <utility>

namespace saddleslide {
namespace {

// A transposition writes at most this many streams at once, and sorts so many entries in cache.
constexpr Index kMostBands = 1024, kBandEntries = 1 << 15;
// It leaves a matrix of fewer entries in one band.
constexpr Index kLeastForBands = 1 << 18;

// Sorts entries by their columns, which lie in `columns`, and keeps the order within each.
// entries(visit) calls visit(row, column, value). They go to `mirror`, from position `first` on.
template <class Entries>
void sort_into(Csr& mirror, Range columns, std::int32_t first, const Entries& entries) {
  std::vector<std::int32_t> next(columns.size() + 1);
  next[0] = first;
  entries([&](std::int32_t, Index column, double) { ++next[column - columns.begin + 1]; });
  std::partial_sum(next.begin(), next.end(), next.begin());
  std::copy(next.begin() + 1, next.end(), mirror.starts.begin() + columns.begin + 1);
  entries([&](std::int32_t row, Index column, double value) {
    const std::int32_t to = next[column - columns.begin]++;
    mirror.indices[to] = row, mirror.values[to] = value;
  });
}

}  // namespace

void Csr::resize(const Workers& workers, Index entries) {
  reserve(entries);
  for (Index size = 0; size < entries;) {
    if (size > 0) workers.poll();
    size = std::min(size + 16 * kPartEntries, entries);
    indices.resize(size), values.resize(size);
  }
}

std::vector<Range> cut_into_parts(Index rows, const std::function<Index(Index)>& entries_of) {
  std::vector<Range> parts;
  for (Index begin = 0, end = 1, entries = 0; end <= rows; ++end) {
    if ((entries += 1 + entries_of(end - 1)) < kPartEntries && end < rows) continue;
    parts.push_back({std::exchange(begin, end), end});
    entries = 0;
  }
  return parts;
}

// Writing each entry straight to its place would miss the cache every time. So the entries go to
// bands of columns first, and each band is then sorted by itself.
Csr transposed(const CsrView<std::int32_t>& matrix, const Workers& workers) {
  const Index entries = matrix.starts[matrix.rows];
  Csr mirror;
  mirror.columns = matrix.rows;
  mirror.starts.assign(matrix.columns + 1, 0);
  mirror.resize(workers, entries);
  const auto entries_in = [&](Range rows) {
    return [&matrix, rows](const auto& visit) {
      for (Index i = rows.begin; i < rows.end; ++i) {
        for (Index at = matrix.starts[i], end = matrix.starts[i + 1]; at < end; ++at)
          visit(static_cast<std::int32_t>(i), matrix.indices[at], matrix.values[at]);
      }
    };
  };
  if (entries < kLeastForBands) {
    sort_into(mirror, {0, matrix.columns}, 0, entries_in({0, matrix.rows}));
    return mirror;
  }
  int shift = 0;
  while (matrix.columns >> shift > std::min(kMostBands, entries / kBandEntries)) ++shift;
  const Index bands = ((matrix.columns - 1) >> shift) + 1;
  const std::vector<Range> parts =
      cut_into_parts(matrix.rows, [&](Index i) { return matrix.starts[i + 1] - matrix.starts[i]; });
  const auto count = static_cast<Index>(parts.size());

  // Where each part writes in each band.
  std::vector<std::vector<std::int32_t>> next(count, std::vector<std::int32_t>(bands));
  workers.each(count, [&](Index k) {
    entries_in(parts[k])([&, sizes = next[k].data()](std::int32_t, Index column, double) {
      ++sizes[column >> shift];
    });
  });
  std::vector<std::int32_t> band_starts(bands + 1);
  for (Index band = 0; band < bands; ++band) {
    std::int32_t& end = band_starts[band + 1] = band_starts[band];
    for (auto& own : next) end += std::exchange(own[band], end);
  }
  const std::unique_ptr<std::int32_t[]> columns(new std::int32_t[entries]);
  prefer_huge_pages(columns.get(), entries * sizeof(std::int32_t));
  workers.each(count, [&](Index k) {
    entries_in(parts[k])(
        [shift, own = next[k].data(), rows = mirror.indices.data(), values = mirror.values.data(),
         columns = columns.get()](std::int32_t row, std::int32_t column, double value) {
          const std::int32_t to = own[column >> shift]++;
          rows[to] = row, columns[to] = column, values[to] = value;
        });
  });
  workers.each(bands, [&](Index band) {
    const std::int32_t first = band_starts[band], end = band_starts[band + 1];
    const std::vector<std::int32_t> rows(mirror.indices.data() + first,
                                         mirror.indices.data() + end);
    const std::vector<double> values(mirror.values.data() + first, mirror.values.data() + end);
    sort_into(mirror, {band << shift, std::min((band + 1) << shift, matrix.columns)}, first,
              [&](const auto& visit) {
                for (Index p = 0; p < end - first; ++p)
                  visit(rows[p], columns[first + p], values[p]);
              });
  });
  return mirror;
}

}  // namespace saddleslide
