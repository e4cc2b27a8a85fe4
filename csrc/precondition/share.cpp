#include "precondition/share.hpp"

#include <numeric>

#include "linalg/halo_operator.hpp"
#include "linalg/sparse_matrix.hpp"

namespace saddleslide {
namespace {

using Numbers = std::vector<Index>;

// In the unit of `Context::poll`.
constexpr double kWorkToUnpack = 4, kWorkToPack = 8;

void append(Csr& matrix, Index column, double value) {
  matrix.indices.push_back(static_cast<std::int32_t>(column));
  matrix.values.push_back(value);
}

void end_row(Csr& matrix) {
  matrix.starts.push_back(static_cast<std::int32_t>(matrix.indices.size()));
}

Index place_in(const Numbers& halo, Index number) {
  return std::lower_bound(halo.begin(), halo.end(), number) - halo.begin();
}

// Adds the columns `more` to the halo.
void widen(Share& share, Numbers more) {
  if (more.empty()) return;
  more.insert(more.end(), share.halo.begin(), share.halo.end());
  std::sort(more.begin(), more.end());
  more.erase(std::unique(more.begin(), more.end()), more.end());
  const Index own = share.own_columns();
  for (std::int32_t& j : share.matrix.indices) {
    if (j >= own) j = static_cast<std::int32_t>(own + place_in(more, share.halo[j - own]));
  }
  share.halo = std::move(more);
  share.matrix.columns = own + static_cast<Index>(share.halo.size());
}

// Gauss-Jordan elimination in place. A skipped pivot's row and column end as zeros.
void invert_semidefinite(Index size, double negligible, double* matrix) {
  for (Index k = 0; k < size; ++k) {
    double* top = matrix + k * size;
    const double inverse = top[k] > negligible ? 1 / top[k] : 0;
    top[k] = 1;
    each(size, [=](Index j) { top[j] *= inverse; });
    for (Index i = 0; i < size; ++i) {
      double* row = matrix + i * size;
      const double multiple = row[k];
      if (i == k || multiple == 0) continue;
      row[k] = 0;
      each(size, [=](Index j) { row[j] -= multiple * top[j]; });
    }
  }
}

}  // namespace

bool Assembler::can_read(const Operator& op) const {
  // Products must fit a Csr too.
  const bool readable = op.unpacks() || dynamic_cast<const HaloOperator*>(&op);
  return !context_.on_any_rank(!readable || op.work() > Csr::kMostEntries / 4);
}

Share Assembler::read(Operator& op) const {
  context_.poll(kWorkToUnpack * op.work());
  auto* const joined = dynamic_cast<HaloOperator*>(&op);
  if (!joined) return {op.unpack(context_), {}};
  const Csr local = joined->local().unpack(), remote = joined->remote().unpack();
  std::vector<double> numbers(local.columns);
  std::iota(numbers.begin(), numbers.end(), static_cast<double>(context_.first_of(local.columns)));
  joined->prepare(context_, numbers.data());
  Share share{{}, Numbers(joined->inbox(), joined->inbox() + remote.columns)};
  share.matrix.columns = local.columns + remote.columns;
  for (Index i = 0; i < local.rows(); ++i) {
    each_entry(local, i, [&](Index j, double value) { append(share.matrix, j, value); });
    each_entry(remote, i, [&](Index j, double v) { append(share.matrix, local.columns + j, v); });
    end_row(share.matrix);
  }
  return share;
}

std::shared_ptr<Operator> Assembler::pack_local(const Csr& matrix) const {
  context_.poll(kWorkToPack * entries_of(matrix));
  return make_sparse_matrix(matrix.view(), context_);
}

std::shared_ptr<Operator> Assembler::pack(const Share& share) const {
  if (!context_.on_any_rank(!share.halo.empty())) return pack_local(share.matrix);
  Csr local, remote;
  local.columns = share.own_columns();
  remote.columns = static_cast<Index>(share.halo.size());
  for (Index i = 0; i < share.matrix.rows(); ++i) {
    each_entry(share.matrix, i, [&](Index j, double value) {
      j < local.columns ? append(local, j, value) : append(remote, j - local.columns, value);
    });
    end_row(local), end_row(remote);
  }
  Exchange exchange = context_.network().connect(local.columns, share.halo);
  return std::make_shared<HaloOperator>(pack_local(local), pack_local(remote), std::move(exchange));
}

Share Assembler::sum(Share left, double factor, Share right) const {
  widen(left, right.halo), widen(right, left.halo);
  const auto fill = [&](Index i, RowSum& row) {
    row.add_row(left.matrix, i, 1);
    row.add_row(right.matrix, i, factor);
  };
  return {build_rows(context_, left.matrix.rows(), left.matrix.columns, Order::kSorted, fill),
          left.halo};
}

// The share, followed by the rows `wanted` of other ranks. They come one entry at a time.
Share Assembler::with_rows(const Share& share, const Numbers& wanted) const {
  const Csr& matrix = share.matrix;
  const Index own = share.own_columns(), first = context_.first_of(own);
  const Exchange exchange = context_.network().connect(matrix.rows(), wanted);
  Index longest = 0;
  for (Index i : exchange.sent) {
    longest = std::max<Index>(longest, matrix.starts[i + 1] - matrix.starts[i]);
  }
  longest = static_cast<Index>(context_.largest_over_ranks(static_cast<double>(longest)));
  const auto send = [&](Index k, auto entry) {
    for (std::size_t s = 0; s < exchange.sent.size(); ++s) {
      const Index at = matrix.starts[exchange.sent[s]] + k;
      exchange.outbox[s] = at < matrix.starts[exchange.sent[s] + 1] ? entry(at) : -1;
    }
    exchange.run();
  };
  const auto is_own = [&](Index number) { return number >= first && number < first + own; };
  std::vector<std::vector<std::pair<Index, double>>> rows(wanted.size());
  Numbers foreign;
  for (Index k = 0; k < longest; ++k) {
    send(k, [&](Index at) {
      const Index j = matrix.indices[at];
      return static_cast<double>(j < own ? first + j : share.halo[j - own]);
    });
    const Numbers numbers(exchange.inbox, exchange.inbox + wanted.size());
    send(k, [&](Index at) { return matrix.values[at]; });
    for (std::size_t r = 0; r < rows.size(); ++r) {
      if (numbers[r] < 0) continue;
      rows[r].emplace_back(numbers[r], exchange.inbox[r]);
      if (!is_own(numbers[r])) foreign.push_back(numbers[r]);
    }
  }
  Share longer = share;
  widen(longer, std::move(foreign));
  for (const auto& row : rows) {
    for (const auto& [number, value] : row) {
      append(longer.matrix, is_own(number) ? number - first : own + place_in(longer.halo, number),
             value);
    }
    end_row(longer.matrix);
  }
  return longer;
}

Share Assembler::product(const Share& left, const Share& right, Order order) const {
  if (!context_.has_ranks()) {
    return {saddleslide::product(context_, left.matrix, right.matrix, order), {}};
  }
  Share longer = with_rows(right, left.halo);
  return {saddleslide::product(context_, left.matrix, longer.matrix, order), longer.halo};
}

Share Assembler::inverse(const Share& share, double negligible) const {
  const Index own = share.own_columns(), first = context_.first_of(own);
  const Index size = static_cast<Index>(total(static_cast<double>(own)));
  Share result;
  for (Index i = 0; i < size; ++i) {
    if (i < first || i >= first + own) result.halo.push_back(i);
  }
  Share whole = context_.has_ranks() ? with_rows(share, result.halo) : share;
  widen(whole, result.halo);
  // In the global order, so that all ranks skip the same pivots.
  const auto number = [&](Index i) { return i < own ? first + i : result.halo[i - own]; };
  std::vector<double> dense(size * size);
  for (Index i = 0; i < size; ++i) {
    each_entry(whole.matrix, i,
               [&](Index j, double v) { dense[number(i) * size + number(j)] = v; });
  }
  invert_semidefinite(size, negligible, dense.data());
  context_.poll(square(size) * size / 8);
  result.matrix.columns = size;
  for (Index i = first; i < first + own; ++i) {
    for (Index j = 0; j < size; ++j) {
      const double value = (dense[i * size + number(j)] + dense[number(j) * size + i]) / 2;
      if (value != 0) append(result.matrix, j, value);
    }
    end_row(result.matrix);
  }
  return result;
}

Share diagonal_share(const double* diagonal, Index size) {
  Share share;
  share.matrix.columns = size;
  for (Index i = 0; i < size; ++i) append(share.matrix, i, diagonal[i]), end_row(share.matrix);
  return share;
}

void scale_rows(const double* factors, Share& share) {
  Csr& matrix = share.matrix;
  for (Index i = 0; i < matrix.rows(); ++i) {
    for (Index at = matrix.starts[i]; at < matrix.starts[i + 1]; ++at) {
      matrix.values[at] *= factors[i];
    }
  }
}

}  // namespace saddleslide
