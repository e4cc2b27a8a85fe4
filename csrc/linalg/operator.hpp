// How methods see a matrix: prepare once per product, then take its rows tile by tile, so that
// each pass can use a tile of the product while it is still in cache.
#pragma once

#include <memory>

#include "linalg/context.hpp"
#include "linalg/csr.hpp"

namespace saddleslide {

// Rows that are stored together. Ranges cut at multiples of this are the fastest.
constexpr Index kWindow = 64;

// A product can use the entries' magnitudes or squares in their place, for scaling and bounds.
enum class Entries { kSigned, kAbsolute, kSquared };

class Operator {
 public:
  Operator(Index rows, Index columns) : rows_(rows), columns_(columns) {}
  virtual ~Operator() = default;

  Index rows() const { return rows_; }
  Index columns() const { return columns_; }

  // What cannot be done by tiles: a user's function, an exchange between ranks.
  virtual void prepare(Context&, const double* /*x*/) {}
  // out[0 .. tile.size()) = those rows of the product. Threads may call it side by side.
  virtual void multiply(Range tile, const double* x, double* out,
                        Entries entries = Entries::kSigned) const = 0;

  // False for a black box, which takes Entries::kSigned only.
  virtual bool has_entries() const { return true; }
  // True if this process holds all entries, and they fit a Csr. Then unpack() gives the nonzeros.
  virtual bool unpacks() const { return false; }
  Csr unpack(const Workers& workers = {}) const;
  // The same for some rows, in rising order.
  virtual Csr unpack_rows(const std::vector<Index>& /*kept*/) const {
    throw std::logic_error("this operator has no entries to unpack");
  }
  // The cost of multiply(), and of a whole product, in matrix entries.
  virtual double work_in(Range tile) const = 0;
  virtual double work() const { return work_in({0, rows_}); }
  // The rows at which its blocks begin and end, in order.
  virtual std::vector<Index> seams() const { return {0, rows_}; }

 private:
  Index rows_;
  Index columns_;
};

struct LinearMap {
  std::shared_ptr<Operator> forward;
  std::shared_ptr<Operator> adjoint;
};

// out = op x, for the whole vector.
inline void multiply(Context& context, Operator& op, const Tiling& tiles, const double* x,
                     double* out, Entries entries = Entries::kSigned) {
  op.prepare(context, x);
  context.each_tile(tiles, [&](Range tile) { op.multiply(tile, x, out + tile.begin, entries); });
}

// This rank's columns whose mean makes up 99% of their squared norm, from two products with the
// transpose, which must have entries.
std::vector<Index> nearly_constant_columns(Context& context, Operator& adjoint);

}  // namespace saddleslide
