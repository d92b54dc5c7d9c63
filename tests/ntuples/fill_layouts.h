// Fills a variable of any shape from one number, the seed. `expected` in layout_samples.py does the same.
#include <array>
#include <bitset>
#include <cstring>
#include <list>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>
#include <ROOT/RVec.hxx>
#include <TArrayD.h>
#include <TCollectionProxyInfo.h>
#include <TDatime.h>
#include <TIsAProxy.h>
#include <TLorentzVector.h>
#include <TString.h>

inline int length_of(int seed) { return seed % 4; }
inline int seed_of(int seed, int index) { return 3 * seed + index + 1; }
inline std::string short_text(int seed) { return std::array{"ee", "", "mumu", "", "e"}[seed % 5]; }
// From 255 letters on, ROOT stores the length of a text in another way.
inline std::string any_text(int seed) { return seed % 11 == 10 ? std::string(300, 'x') : short_text(seed); }

template <class T> void fill(T &x, int seed) {
  if constexpr (std::is_arithmetic_v<T> || std::is_enum_v<T>) x = T(seed % 7 - 3);
  else x.fill_from(seed);
}
inline void fill(std::string &x, int seed) { x = any_text(seed); }
inline void fill(TString &x, int seed) { x = any_text(seed); }
inline void fill(char (&x)[8], int seed) { strcpy(x, "garbage"); strcpy(x, short_text(seed).c_str()); }
template <class T> void fill(std::vector<T> &x, int seed);
template <class T> void fill(std::set<T> &x, int seed);
inline void fill(std::bitset<5> &x, int seed) { for (int i = 0; i < 5; ++i) x[i] = seed_of(seed, i) % 7 != 3; }
template <class T> void fill_first(T &x, int length, int seed);
template <class T, size_t N> void fill(T (&x)[N], int seed) { fill_first(x, N, seed); }
template <class T, size_t N> void fill(std::array<T, N> &x, int seed) { fill_first(x, N, seed); }
template <class T> void fill(std::optional<T> &x, int seed) { if (seed % 3) fill(x.emplace(), seed); else x.reset(); }
template <class List> void fill_list(List &x, int seed) {
  x.clear();
  for (int i = 0; i < length_of(seed); ++i) {
    typename List::value_type element{};
    fill(element, seed_of(seed, i));
    x.insert(x.end(), element);
  }
}
template <class T> void fill(std::vector<T> &x, int seed) { fill_list(x, seed); }
template <class T> void fill(std::list<T> &x, int seed) { fill_list(x, seed); }
template <class T> void fill(std::set<T> &x, int seed) { fill_list(x, seed); }
template <class T> void fill(ROOT::RVec<T> &x, int seed) {
  x.resize(length_of(seed));
  fill_first(x, x.size(), seed);
}
inline void fill(TArrayD &x, int seed) {
  x.Set(length_of(seed));
  fill_first(x, x.GetSize(), seed);
}
template <class T> void fill(std::map<int, T> &x, int seed) {
  x.clear();
  for (int i = 0; i < length_of(seed); ++i) fill(x[i], seed_of(seed, i));
}
template <class T> void fill_first(T &x, int length, int seed) {
  for (int i = 0; i < length; ++i) fill(x[i], seed_of(seed, i));
}

// Registers a class with ROOT, as a compiled dictionary would. That needs a compiler and ten seconds more.
template <class T> ROOT::TGenericClassInfo *describe(const char *name, int version) {
  const int member_by_member = 4;  // what the + means in a LinkDef file
  static ROOT::TGenericClassInfo *info;
  info = new ROOT::TGenericClassInfo(
      name, version, "", 0, typeid(T), ROOT::Internal::DefineBehavior((T *)nullptr, (T *)nullptr),
      [] { return info->GetClass(); }, new TIsAProxy(typeid(T)), member_by_member, sizeof(T));
  info->SetNew([](void *place) -> void * { return place ? new (place) T : new T; });
  info->SetDelete([](void *object) { delete (T *)object; });
  info->SetDestructor([](void *object) { ((T *)object)->~T(); });
  return info;
}
template <class T> void describe_class(const char *name) { describe<T>(name, 1)->GetClass(); }
template <class T, class Looped = T> void describe_container(const char *name) {
  using Proxy = ROOT::Detail::TCollectionProxyInfo;
  const int version_of_containers = -2;
  auto info = describe<T>(name, version_of_containers);
  info->AdoptCollectionProxyInfo(Proxy::Generate(Proxy::Pushback<Looped>()));
  info->GetClass();
}
