// One rank's rows of a matrix, for set-up work. A lone process has all rows, and no halo.
#pragma once

#include "linalg/operator.hpp"
#include "precondition/rows.hpp"

namespace saddleslide {

struct Share {
  Csr matrix;               // The rank's own columns come first, and then the halo's.
  std::vector<Index> halo;  // Global numbers, ascending.

  Index own_columns() const { return matrix.columns - static_cast<Index>(halo.size()); }
};

// Sparse algebra on shares. Every call is collective.
class Assembler {
 public:
  explicit Assembler(Context& context) : context_(context) {}

  Context& context() const { return context_; }
  double total(double count) const { return context_.sum_over_ranks(count); }

  bool can_read(const Operator& op) const;
  Share read(Operator& op) const;
  std::shared_ptr<Operator> pack(const Share& share) const;
  // A matrix that acts within each rank.
  std::shared_ptr<Operator> pack_local(const Csr& matrix) const;

  Share sum(Share left, double factor, Share right) const;  // left + factor · right
  Share product(const Share& left, const Share& right, Order order = Order::kSorted) const;

  // This rank's rows of a generalised inverse of a small semidefinite matrix. A pivot of at most
  // `negligible` counts as zero.
  Share inverse(const Share& share, double negligible) const;

 private:
  Share with_rows(const Share& share, const std::vector<Index>& wanted) const;

  Context& context_;
};

Share diagonal_share(const double* diagonal, Index size);
void scale_rows(const double* factors, Share& share);

}  // namespace saddleslide
