// A linear program states a piecewise linear term by columns of its own. These reductions take it
// back as a term. They come last, as no other knows such terms.
#include "transform/presolve/reduction.hpp"

namespace saddleslide {
namespace {

// A program is no longer one after them, which is not worth less than this share of its
// unknowns.
constexpr double kLeastGain = 0.2;

}  // namespace

// A column x ≥ low with a cost, in one row alone, is the price of passing one end of its range.
void Reduction::soften_row(Index i) {
  Row& row = rows[i];
  Pair<Pivot> slacks{Pivot{-1, -1, 0}, Pivot{-1, -1, 0}};
  each_in_row(i, [&](std::int32_t j, double entry) {
    const Column& column = columns[j];
    if (column.linear && column.size == 1 && column.cost > 0 && column.bounds.high == kInfinity &&
        std::isfinite(column.bounds.low + (entry > 0 ? row.range.low : row.range.high)))
      slacks[entry < 0] = {static_cast<std::int32_t>(i), j, entry};
  });
  for (const auto& [at, j, entry] : slacks) {
    if (at < 0) continue;
    remove_column(j);
    shift_row(i, entry * columns[j].bounds.low);
    constant += columns[j].cost * columns[j].bounds.low;
    (entry > 0 ? row.prices.low : row.prices.high) = -columns[j].cost / entry;
  }
  for (const auto& [at, j, entry] : slacks) {
    if (at < 0) continue;
    undo.push({Kind::kPenalty, at, j, -1, entry, columns[j].cost, 0, columns[j].bounds, row.range});
    each_in_row(i, [&](std::int32_t k, double value) { undo.list(k, value); });
  }
}

// x⁺ − x⁻, where both are at least zero, is one column with a breakpoint.
bool Reduction::join_parts(Index kept, Index other, double ratio) {
  Column &column = columns[kept], &twin = columns[other];
  const auto is_part = [](const Column& c) {
    return c.bounds.low == 0 && c.bounds.high == kInfinity;
  };
  const Span slopes{twin.cost / ratio, column.cost};
  if (ratio > 0 || !is_part(column) || !is_part(twin) || slopes.low > slopes.high) return false;
  undo.push({Kind::kParts, -1, static_cast<std::int32_t>(other), static_cast<std::int32_t>(kept),
             ratio, 0, 0, slopes});
  column.bounds.low = -kInfinity, column.cost = 0, column.slopes = slopes, column.linear = false;
  remove_column(other);
  return true;
}

void Reduction::take_penalties() {
  const auto left = [](const auto& lines) {
    return std::count_if(lines.begin(), lines.end(), [](const auto& line) { return !line.gone; });
  };
  const auto may_go = [](const Column& c) {
    return !c.gone && c.linear && c.bounds.high == kInfinity;
  };
  const Index before = left(columns);
  const auto needed = static_cast<Index>(kLeastGain * static_cast<double>(before + left(rows)));
  if (std::count_if(columns.begin(), columns.end(), may_go) <= needed) return;
  const std::vector<Row> old_rows = rows;
  context_.poll(kInfinity);
  const std::vector<Column> old_columns = columns;
  const double old_constant = constant;
  const std::size_t steps = undo.size();
  for (Index i = 0; i < by_rows.rows(); ++i) {
    if (!rows[i].gone && rows[i].constraint) context_.poll(2 + rows[i].size), soften_row(i);
  }
  merge_parallel_columns(&Reduction::join_parts);
  has_penalties = before - left(columns) > needed;
  if (!has_penalties)
    rows = old_rows, columns = old_columns, constant = old_constant, undo.resize(steps);
}

}  // namespace saddleslide
