// A model's linear part, while it is being reduced. Rows and columns keep their numbers. They are
// only marked as gone, until a round of substitutions builds the matrix anew.
#pragma once

#include <utility>

#include "transform/presolve/undo.hpp"

namespace saddleslide {

class Reduction {
 public:
  struct Row {
    Span range;                          // of a constraint
    Span multiplier;                     // the bounds on y of any other row
    Span prices{-kInfinity, kInfinity};  // the bounds on y of a constraint that may be passed
    double shift = 0;                    // the product with the fixed columns, of such a row
    double gross = 0;                    // the size of what has been added to the range
    std::int32_t size = 0;
    std::int32_t slacks = 0;  // that have been looked at
    bool constraint = false, gone = false;
  };
  struct Column {
    Span bounds;
    Span slopes{};  // of a column that has taken in its negative part
    double cost = 0;
    std::int32_t size = 0;
    bool linear = false;     // it has a cost and bounds alone
    bool boundable = false;  // it may get new bounds
    bool in_loss = false;    // it can be fixed at zero only
    bool gone = false;
  };

  Reduction(Context& context, Csr matrix, std::vector<Row> rows, std::vector<Column> columns);
  void reduce();
  // Of what is left: its entries, and two for each row and column.
  double size() const;

  Csr by_rows;
  std::vector<Row> rows;
  std::vector<Column> columns;
  double constant = 0;         // of the objective
  Index singleton_rows = 0;    // that have become bounds
  bool has_penalties = false;  // some prices or slopes are set
  UndoStack undo;

 private:
  // The least and the largest value of a sum, without its infinite parts, which are counted.
  struct Activity {
    Pair<double> end{}, gross{};
    Pair<int> infinite{};

    void add(double entry, Span bounds);
    double low() const { return infinite[0] ? -kInfinity : end[0]; }
    double high() const { return infinite[1] ? kInfinity : end[1]; }
  };
  struct Pivot {
    std::int32_t row, column;
    double entry;
  };
  using Kind = UndoStack::Kind;

  // Lines are mostly read in order, so it pays to fetch what crosses the next ones too.
  template <class Line, class Body>
  static void each_in(const Csr& matrix, Index i, const std::vector<Line>& across,
                      const Body& body) {
    constexpr Index kAhead = 16;
    for (Index p = matrix.starts[i], last = matrix.starts.back() - 1; p < matrix.starts[i + 1];
         ++p) {
      const Line& later = across[matrix.indices[std::min(p + kAhead, last)]];
      __builtin_prefetch(&later), __builtin_prefetch(&later.gone);
      if (!across[matrix.indices[p]].gone) body(matrix.indices[p], matrix.values[p]);
    }
  }
  template <class Body>
  void each_in_row(Index i, const Body& body) const {
    each_in(by_rows, i, columns, body);
  }
  template <class Body>
  void each_in_column(Index j, const Body& body) const {
    each_in(by_columns_, j, rows, body);
  }
  bool is_equation(Index i) const {
    return rows[i].constraint && rows[i].range.low == rows[i].range.high;
  }
  Activity activity(Index i) const;
  Span multiplier_bounds(Index i) const;

  void index_matrix();
  void remove_row(Index i);
  void remove_column(Index j);
  void shift_row(Index i, double amount);
  void add_cost(Index j, double amount);
  void fix(Index j, double value);
  bool tighten(Index j, Index i, double entry, Span implied);

  // rows_and_columns.cpp
  void reduce_row(Index i);
  void force_row(Index i, int end);
  void reduce_column(Index j);
  void absorb_slack(Index j, Index i, double entry);
  void fix_dominated_columns();
  // parallel.cpp
  void merge_parallel_rows();
  void merge_parallel_columns(bool (Reduction::*merge)(Index, Index, double));
  bool merge_columns(Index kept, Index other, double ratio);
  // penalties.cpp
  void take_penalties();
  void soften_row(Index i);
  bool join_parts(Index kept, Index other, double ratio);
  // substitution.cpp
  void substitute();
  bool is_implied_free(Index j, std::vector<std::optional<Activity>>& activities,
                       const std::vector<char>& touched, Pair<Index>& witness) const;
  void eliminate(const std::vector<Pivot>& pivots);

  Context& context_;
  Csr by_columns_;
};

// Numbers that agree to this share of their parts are equal.
inline constexpr double kCancellation = 1e-12;

inline double sum_or_zero(double a, double b) {
  return std::fabs(a + b) <= kCancellation * std::fabs(a) && std::isfinite(a) ? 0 : a + b;
}
inline Span operator*(double factor, Span b) {
  return factor > 0 ? Span{factor * b.low, factor * b.high} : Span{factor * b.high, factor * b.low};
}
inline Span operator/(Span b, double by) {
  return by > 0 ? Span{b.low / by, b.high / by} : Span{b.high / by, b.low / by};
}
inline Span operator+(Span a, Span b) {
  return {sum_or_zero(a.low, b.low), sum_or_zero(a.high, b.high)};
}
inline void Reduction::Activity::add(double entry, Span bounds) {
  const double a = entry * bounds.low, b = entry * bounds.high;
  for (int side : {0, 1}) {
    const double value = side ? larger(a, b) : smaller(a, b);
    const bool finite = std::fabs(value) < kInfinity;
    const double part = finite ? value : 0;
    infinite[side] += !finite, end[side] += part, gross[side] += std::fabs(part);
  }
}
// Narrows `bounds` to `implied`, and leaves in that the ends that did so, and infinity for the
// others. False, with nothing changed, if the two have no point in common.
bool intersect(Span& bounds, Span& implied);

}  // namespace saddleslide
