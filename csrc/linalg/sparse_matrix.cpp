#include "linalg/sparse_matrix.hpp"

#include "linalg/dense_matrix.hpp"
#include "linalg/panel_builder.hpp"
#include "linalg/panel_entries.hpp"
#include "linalg/panel_product.hpp"

namespace saddleslide {
namespace {

template <class Position>
void require_rising_starts(const CsrView<Position>& csr) {
  if (csr.starts[0] != 0 || !std::is_sorted(csr.starts, csr.starts + csr.rows + 1)) {
    throw std::invalid_argument("a matrix has a broken indptr");
  }
}

template <class Position>
void require_canonical(const CsrView<Position>& csr, Range rows) {
  bool sound = true;
  for (Index row = rows.begin; row < rows.end; ++row) {
    Index previous = -1;
    for (Index at = csr.starts[row]; at < csr.starts[row + 1]; ++at) {
      sound &= csr.indices[at] > previous;
      previous = csr.indices[at];
    }
    sound &= previous < csr.columns;
  }
  if (!sound) throw std::invalid_argument("a matrix has indices that are unsorted or out of range");
}

template <class Column>
class PanelMatrix final : public SparseMatrix {
 public:
  template <class Position>
  PanelMatrix(const CsrView<Position>& csr, const Workers& workers)
      : SparseMatrix(csr.rows, csr.columns), panels_((csr.rows + kPanelRows - 1) / kPanelRows) {
    workers.each(static_cast<Index>(panels_.size()), [&](Index k) {
      const Range rows{k * kPanelRows, std::min((k + 1) * kPanelRows, csr.rows)};
      require_canonical(csr, rows);
      panels_[k] = PanelBuilder<Column, Position>::build(csr, rows);
    });
    for (Index row = 0; row < csr.rows; row += kWindow) entries_before_.push_back(csr.starts[row]);
    entries_before_.push_back(csr.starts[csr.rows]);
  }

  void multiply(Range tile, const double* x, double* out, Entries entries) const override {
    if (entries == Entries::kSigned) return multiply_as<Entries::kSigned>(tile, x, out);
    if (entries == Entries::kSquared) return multiply_as<Entries::kSquared>(tile, x, out);
    multiply_as<Entries::kAbsolute>(tile, x, out);
  }

  bool unpacks() const override {
    return std::max({rows(), columns(), entries_before_.back()}) <= Csr::kMostEntries;
  }

  Csr unpack_rows(const std::vector<Index>& kept) const override {
    Csr csr;
    csr.columns = columns();
    csr.starts.reserve(kept.size() + 1);
    if (!kept.empty() && kept.back() - kept[0] < static_cast<Index>(kept.size()))
      csr.reserve(static_cast<Index>(work_in({kept[0], kept.back() + 1})));
    std::vector<std::pair<std::int32_t, double>> lists[kWindow];
    for (auto next = kept.begin(); next != kept.end();) {
      const Index first = *next / kWindow * kWindow, count = std::min(kWindow, rows() - first);
      bool wanted[kWindow] = {};
      for (; next != kept.end() && *next < first + count; ++next) wanted[*next - first] = true;
      const RowPanel<Column>& panel = panels_[first / kPanelRows];
      visit_window(panel, panel.windows[first % kPanelRows / kWindow], count,
                   [&](Index row, Index column, double value) {
                     if (wanted[row])
                       lists[row].emplace_back(static_cast<std::int32_t>(column), value);
                   });
      for (Index row = 0; row < count; ++row) {
        if (!wanted[row]) continue;
        auto& list = lists[row];
        if (!std::is_sorted(list.begin(), list.end())) std::sort(list.begin(), list.end());
        for (const auto& [column, value] : list) {
          csr.indices.push_back(column);
          csr.values.push_back(value);
        }
        csr.starts.push_back(static_cast<std::int32_t>(csr.indices.size()));
        list.clear();
      }
    }
    return csr;
  }

  double work_in(Range tile) const override {
    return static_cast<double>(entries_before_[(tile.end + kWindow - 1) / kWindow] -
                               entries_before_[tile.begin / kWindow]);
  }

  std::size_t bytes() const override {
    const auto size_of = [](const auto& list) { return list.size() * sizeof(list[0]); };
    std::size_t total = 0;
    for (const RowPanel<Column>& panel : panels_) {
      total += size_of(panel.windows) + size_of(panel.strips) + size_of(panel.groups) +
               size_of(panel.columns) + size_of(panel.values) + size_of(panel.order);
    }
    return total;
  }

 private:
  template <Entries kEntries>
  void multiply_as(Range tile, const double* x, double* out) const {
    vectorized([=, panels = panels_.data(), total = rows(), inputs = columns()](auto width) {
      for (Index row = tile.begin; row < tile.end;) {
        const Index first = row / kWindow * kWindow, end = std::min(first + kWindow, tile.end);
        const RowPanel<Column>& panel = panels[first / kPanelRows];
        const PanelProduct<decltype(width)::value, kEntries, Column> product(panel, x, inputs);
        product.multiply(panel.windows[first % kPanelRows / kWindow],
                         std::min(kWindow, total - first), {row - first, end - first},
                         out + (row - tile.begin));
        row = end;
      }
    });
  }

  std::vector<RowPanel<Column>> panels_;
  std::vector<Index> entries_before_;  // by window
};

}  // namespace

template <class Position>
std::shared_ptr<SparseMatrix> make_sparse_matrix(const CsrView<Position>& csr,
                                                 const Workers& workers, int least_index_bits) {
  require_rising_starts(csr);
  const auto fits = [&](int bits) {
    return least_index_bits <= bits && csr.columns <= Index{1} << bits;
  };
  if (fits(16)) return std::make_shared<PanelMatrix<std::uint16_t>>(csr, workers);
  if (fits(32)) return std::make_shared<PanelMatrix<std::uint32_t>>(csr, workers);
  return std::make_shared<PanelMatrix<std::uint64_t>>(csr, workers);
}

LinearMap make_linear_map(const CsrView<std::int32_t>& csr, const Workers& workers,
                          bool symmetric) {
  if (is_dense(csr.rows, csr.columns, csr.starts[csr.rows])) {
    require_rising_starts(csr);
    require_canonical(csr, {0, csr.rows});
    return make_dense_map(csr, workers.threads(), symmetric);
  }
  const auto forward = make_sparse_matrix(csr, workers);
  return {forward,
          symmetric ? forward : make_sparse_matrix(transposed(csr, workers).view(), workers)};
}

template std::shared_ptr<SparseMatrix> make_sparse_matrix(const CsrView<std::int32_t>&,
                                                          const Workers&, int);
template std::shared_ptr<SparseMatrix> make_sparse_matrix(const CsrView<std::int64_t>&,
                                                          const Workers&, int);

}  // namespace saddleslide
