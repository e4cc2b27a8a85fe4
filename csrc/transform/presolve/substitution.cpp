// Solves equations for columns whose bounds do not matter, where that adds no entries: doubleton
// equations, whose other column takes the bounds, and columns that are free or implied to be. A
// round takes pivots that do not meet, and then builds the matrix anew in one pass.
#include "transform/presolve/reduction.hpp"

namespace saddleslide {
namespace {

// A pivot is at least this share of its row's largest entry.
constexpr double kLeastPivot = 0.01;
// An implied bound is trusted while its parts are within this multiple of the result's size.
constexpr double kMostGross = 1e6;

}  // namespace

// Sets the rows that imply its two bounds. Rows that a pivot has `touched` imply nothing.
bool Reduction::is_implied_free(Index j, std::vector<std::optional<Activity>>& activities,
                                const std::vector<char>& touched, Pair<Index>& witness) const {
  const Span own = columns[j].bounds;
  Pair<bool> implied{own.low == -kInfinity, own.high == kInfinity};
  witness = {-1, -1};
  each_in_column(j, [&](Index i, double entry) {
    if (!rows[i].constraint || touched[i] || (implied[0] && implied[1])) return;
    if (!activities[i]) activities[i] = activity(i);
    const Activity& sum = *activities[i];
    const Span part = entry * own;
    for (int end : {0, 1}) {
      // With the rest of the row at this end, the row's other bound limits entry · x.
      const double mine = end ? part.high : part.low,
                   bound = end ? rows[i].range.low : rows[i].range.high;
      const int side = (entry > 0) != end;
      if (implied[side] || std::isinf(bound) || sum.infinite[end] > std::isinf(mine)) continue;
      const double limit = (bound - (sum.end[end] - (std::isinf(mine) ? 0 : mine))) / entry;
      if (sum.gross[end] > kMostGross * std::fabs(entry) * (1 + std::fabs(limit))) continue;
      if (side ? sum_or_zero(own.high, -limit) >= 0 : sum_or_zero(own.low, -limit) <= 0)
        implied[side] = true, witness[side] = i;
    }
  });
  return implied[0] && implied[1];
}

void Reduction::substitute() {
  const auto adds_nothing = [&](Index i, Index j) {
    const Index across = rows[i].size, down = columns[j].size;
    return (across - 1) * (down - 1) <= across + down - 1;
  };
  std::vector<std::optional<Activity>> activities(rows.size());  // each found when it is needed
  // A touched row holds a pivot's column. A locked column lies in a pivot's row, or in a row that
  // implies the bounds of a pivot's column.
  std::vector<char> touched(rows.size()), locked(columns.size()), is_locking(rows.size());
  std::vector<Pivot> pivots;
  const auto lock = [&](Index i) {
    if (i >= 0 && !std::exchange(is_locking[i], true))
      each_in_row(i, [&](Index j, double) { locked[j] = true; });
  };
  // A column whose bounds are not implied now will not be later in this round.
  std::vector<char> refused(columns.size());
  for (std::int32_t i = 0; i < by_rows.rows(); ++i) {
    if (rows[i].gone || touched[i] || !is_equation(i) || rows[i].size < 2) continue;
    context_.poll(5.0 * rows[i].size);
    double largest = 0;
    bool boundable = true;
    each_in_row(i, [&](Index j, double entry) {
      largest = larger(largest, std::fabs(entry)), boundable &= columns[j].boundable;
    });
    const bool doubleton = rows[i].size == 2 && boundable;
    Pivot best{-1, -1, 0};
    Pair<Index> witnesses{-1, -1};
    each_in_row(i, [&](std::int32_t j, double entry) {
      if (!columns[j].linear || locked[j] || std::fabs(entry) < kLeastPivot * largest ||
          !adds_nothing(i, j) || (best.row >= 0 && columns[j].size >= columns[best.column].size))
        return;
      if (!doubleton) {
        if (refused[j]) return;
        Pair<Index> witness;
        if ((refused[j] = !is_implied_free(j, activities, touched, witness))) return;
        witnesses = witness;
      }
      best = {i, j, entry};
    });
    if (best.row < 0) continue;
    bool consistent = true;
    each_in_row(i, [&](Index j, double entry) {
      if (doubleton && j != best.column)
        consistent = tighten(j, i, entry,
                             (rows[i].range + -best.entry * columns[best.column].bounds) / entry);
    });
    if (!consistent) continue;
    for (const Index row : {Index{i}, witnesses[0], witnesses[1]}) lock(row);
    each_in_column(best.column, [&](Index k, double) { touched[k] = true; });
    pivots.push_back(best);
  }
  if (!pivots.empty()) eliminate(pivots);
}

void Reduction::eliminate(const std::vector<Pivot>& pivots) {
  std::vector<const Pivot*> pivot_of(columns.size());
  for (const Pivot& pivot : pivots) {
    const auto [i, j, entry] = pivot;
    const double cost = columns[j].cost, value = rows[i].range.low;
    undo.push({Kind::kSubstitute, i, j, -1, entry, cost, value});
    each_in_row(i, [&, j = j, entry = entry](std::int32_t k, double other) {
      if (k != j) undo.list(k, other), add_cost(k, -cost / entry * other);
    });
    rows[i].gone = true;
    each_in_column(j, [&, entry = entry](std::int32_t k, double other) {
      undo.list(k, other, true), shift_row(k, other / entry * value);
    });
    constant += cost / entry * value;
    pivot_of[j] = &pivot;
  }
  Csr next;
  next.columns = by_rows.columns;
  next.reserve(static_cast<Index>(by_rows.values.size()));
  std::vector<std::pair<std::int32_t, double>> entries;
  for (Index i = 0; i < by_rows.rows(); ++i) {
    entries.clear();
    bool changed = false;
    if (!rows[i].gone)
      each_in_row(i, [&](std::int32_t j, double entry) {
        const Pivot* pivot = pivot_of[j];
        if (!pivot) return void(entries.emplace_back(j, entry));
        changed = true;
        each_in_row(pivot->row, [&](std::int32_t k, double other) {
          if (k != j) entries.emplace_back(k, -entry / pivot->entry * other);
        });
      });
    if (changed) std::sort(entries.begin(), entries.end());
    for (std::size_t p = 0; p < entries.size();) {
      auto [j, entry] = entries[p];
      while (++p < entries.size() && entries[p].first == j)
        entry = sum_or_zero(entry, entries[p].second);
      if (entry != 0) next.indices.push_back(j), next.values.push_back(entry);
    }
    next.starts.push_back(static_cast<std::int32_t>(next.values.size()));
    context_.poll(5.0 * static_cast<double>(1 + entries.size()));
  }
  for (const Pivot& pivot : pivots) columns[pivot.column].gone = true;
  by_rows = std::move(next);
  index_matrix();
}

}  // namespace saddleslide
