// Some of a block's entries.
#pragma once

#include <bitset>
#include <vector>

#include "linalg/vector.hpp"

namespace saddleslide {

// Their numbers, rising.
using Selection = std::vector<Index>;

// The same as one bit per entry, so that scattered questions stay in cache.
class Subset {
 public:
  Subset(const Selection& kept, Index size) : words_(size / kBits + 1), before_(words_.size()) {
    for (const Index i : kept) words_[i / kBits] |= std::uint64_t{1} << i % kBits;
    for (std::size_t k = 1; k < words_.size(); ++k)
      before_[k] = before_[k - 1] + ones(words_[k - 1]);
  }

  bool has(std::size_t i) const { return words_[i / kBits] >> i % kBits & 1; }
  // How many are kept before entry i.
  std::int32_t place(std::size_t i) const {
    return before_[i / kBits] + ones(words_[i / kBits] & ~(~std::uint64_t{0} << i % kBits));
  }

 private:
  static constexpr std::size_t kBits = 64;
  static std::int32_t ones(std::uint64_t word) {
    return static_cast<std::int32_t>(std::bitset<kBits>(word).count());
  }

  std::vector<std::uint64_t> words_;
  std::vector<std::int32_t> before_;
};

}  // namespace saddleslide
