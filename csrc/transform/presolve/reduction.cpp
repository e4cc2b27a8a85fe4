#include "transform/presolve/reduction.hpp"

namespace saddleslide {
namespace {

// Sweeps and rounds go on while each takes out this share, up to these numbers.
constexpr double kLeastGain = 0.005;
constexpr int kMostSweeps = 8, kMostRounds = 12;
constexpr std::size_t kLinesPerFind = 500;
// A smaller program is likely to be factored, and that would only restate its penalties.
constexpr double kLeastSizeForPenalties = 1e5;
// What a sweep costs per entry, in products' entries.
constexpr double kWorkPerEntry = 5;

}  // namespace

bool intersect(Span& bounds, Span& implied) {
  if (sum_or_zero(implied.low, -bounds.high) > 0 || sum_or_zero(implied.high, -bounds.low) < 0)
    return false;
  implied = {implied.low > bounds.low ? smaller(implied.low, bounds.high) : -kInfinity,
             implied.high < bounds.high ? larger(implied.high, bounds.low) : kInfinity};
  bounds = {larger(bounds.low, implied.low), smaller(bounds.high, implied.high)};
  return true;
}

Reduction::Reduction(Context& context, Csr matrix, std::vector<Row> rows,
                     std::vector<Column> columns)
    : by_rows(std::move(matrix)),
      rows(std::move(rows)),
      columns(std::move(columns)),
      context_(context) {
  index_matrix();
}

void Reduction::index_matrix() {
  by_columns_ = transposed(by_rows, context_);
  for (Index i = 0; i < by_rows.rows(); ++i)
    rows[i].size = by_rows.starts[i + 1] - by_rows.starts[i];
  for (Index j = 0; j < by_rows.columns; ++j)
    columns[j].size = by_columns_.starts[j + 1] - by_columns_.starts[j];
  context_.poll(kWorkPerEntry * static_cast<double>(by_rows.values.size()));
}

Reduction::Activity Reduction::activity(Index i) const {
  Activity sum;
  each_in_row(i, [&](Index j, double entry) { sum.add(entry, columns[j].bounds); });
  return sum;
}

Span Reduction::multiplier_bounds(Index i) const {
  const Row& row = rows[i];
  if (!row.constraint) return row.multiplier;
  return {row.range.low > -kInfinity ? -kInfinity : 0, row.range.high < kInfinity ? kInfinity : 0};
}

double Reduction::size() const {
  double total = 0;
  for (const Row& row : rows) total += row.gone ? 0 : 2 + row.size;
  for (const Column& column : columns) total += column.gone ? 0 : 2;
  return total;
}

void Reduction::remove_row(Index i) {
  each_in_row(i, [&](Index j, double) { --columns[j].size; });
  rows[i].gone = true;
}

void Reduction::remove_column(Index j) {
  each_in_column(j, [&](Index i, double) { --rows[i].size; });
  columns[j].gone = true;
}

void Reduction::shift_row(Index i, double amount) {
  Row& row = rows[i];
  row.shift += amount, row.gross += std::fabs(amount);
  for (double* end : {&row.range.low, &row.range.high})
    *end = std::fabs(*end - amount) <= kEpsilon * row.gross ? 0 : *end - amount;
}

void Reduction::add_cost(Index j, double amount) {
  columns[j].cost = sum_or_zero(columns[j].cost, amount);
}

void Reduction::fix(Index j, double value) {
  Column& column = columns[j];
  undo.push({Kind::kFix, -1, static_cast<std::int32_t>(j), -1, 0, column.cost, value});
  each_in_column(
      j, [&](std::int32_t i, double entry) { undo.list(i, entry), shift_row(i, entry * value); });
  constant += column.cost * value;
  column.bounds = {value, value};
  remove_column(j);
}

// Gives column j the bounds that row i implies. False if they contradict its own.
bool Reduction::tighten(Index j, Index i, double entry, Span implied) {
  if (!intersect(columns[j].bounds, implied)) return false;
  if (implied.low == -kInfinity && implied.high == kInfinity) return true;
  undo.push({Kind::kBound, static_cast<std::int32_t>(i), static_cast<std::int32_t>(j), -1, entry, 0,
             0, implied});
  each_in_row(i, [&](std::int32_t k, double value) { undo.list(k, value); });
  return true;
}

void Reduction::reduce() {
  const auto repeat = [&](int most, const auto& pass) {
    for (double before = size(); most-- > 0;) {
      pass();
      if (const double after = size(); after >= (1 - kLeastGain) * std::exchange(before, after))
        break;
    }
  };
  const auto sweep = [&] {
    for (Index i = 0; i < by_rows.rows(); ++i) {
      if (!rows[i].gone && rows[i].constraint)
        context_.poll(kWorkPerEntry * (2 + rows[i].size)), reduce_row(i);
    }
    for (Index j = 0; j < by_rows.columns; ++j) {
      if (!columns[j].gone) context_.poll(kWorkPerEntry * (2 + columns[j].size)), reduce_column(j);
    }
  };
  // A search that finds next to nothing rests for longer each time.
  std::array<int, 3> due{};
  int round = 0;
  const auto search = [&](int& next, const auto& pass) {
    if (round < next) return;
    const std::size_t before = undo.size();
    pass();
    if (kLinesPerFind * (undo.size() - before) < rows.size() + columns.size()) next = 3 * round;
  };
  repeat(kMostRounds, [&] {
    ++round;
    repeat(kMostSweeps, sweep);
    search(due[0], [&] { fix_dominated_columns(); });
    search(due[1], [&] { merge_parallel_rows(); });
    search(due[2], [&] { merge_parallel_columns(&Reduction::merge_columns); });
    substitute();
  });
  if (size() >= kLeastSizeForPenalties) take_penalties();
}

}  // namespace saddleslide
