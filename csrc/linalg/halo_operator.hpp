// One rank's rows of a matrix: a block on its own entries of x, and a block on the few entries
// that it fetches from other ranks.
#pragma once

#include <vector>

#include "linalg/operator.hpp"

namespace saddleslide {

class HaloOperator final : public Operator {
 public:
  // The exchange's inbox has one entry per column of `remote`.
  HaloOperator(std::shared_ptr<Operator> local, std::shared_ptr<Operator> remote, Exchange exchange)
      : Operator(local->rows(), local->columns()),
        local_(std::move(local)),
        remote_(std::move(remote)),
        exchange_(std::move(exchange)) {}

  void prepare(Context&, const double* x) override {
    for (std::size_t k = 0; k < exchange_.sent.size(); ++k)
      exchange_.outbox[k] = x[exchange_.sent[k]];
    exchange_.run();
  }

  void multiply(Range tile, const double* x, double* out, Entries entries) const override {
    local_->multiply(tile, x, out, entries);
    if (remote_->work_in(tile) == 0) return;
    TileBuffer buffer;
    double* fetched = buffer;
    remote_->multiply(tile, inbox(), fetched, entries);
    each(tile.size(), [=](Index i) { out[i] += fetched[i]; });
  }

  double work_in(Range tile) const override {
    return local_->work_in(tile) + remote_->work_in(tile);
  }

  const Operator& local() const { return *local_; }
  const Operator& remote() const { return *remote_; }
  const double* inbox() const { return exchange_.inbox; }

 private:
  std::shared_ptr<Operator> local_;
  std::shared_ptr<Operator> remote_;
  Exchange exchange_;
};

// The block on this rank's own entries, which in a lone process is all.
inline const Operator& local_part(const Operator& op) {
  const auto* const joined = dynamic_cast<const HaloOperator*>(&op);
  return joined ? joined->local() : op;
}

}  // namespace saddleslide
