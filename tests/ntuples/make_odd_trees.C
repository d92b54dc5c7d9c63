// Small simulated trees that are booked in unusual ways. It follows the code of layout_samples.py.
struct Parent { int run = 1, both = 2; };
struct Child : Parent { int both = 3; };

void make_odd_trees() {
  describe_class<Parent>("Parent");
  describe_class<Child>("Child");
  TFile file("odd.root", "RECREATE");
  int entry, n = 0;
  double first, second, pair[2], p[4];
  char tag[8], texts[2][8];
  Child child;
  Double32_t angle[4], wide;
  Float16_t rough[4], half;
  std::vector<Track> tracks;

  TTree twice("twice", ""), swapped("swapped", ""), hidden("hidden", ""), late("late", "");
  TTree empty_texts("empty_texts", ""), two_texts("two_texts", ""), inherited("inherited", "");
  TTree packed("packed", ""), apart("apart", ""), no_offsets("no_offsets", ""), one_by_one("one_by_one", "");
  TTree no_branches("no_branches", ""), no_entries("no_entries", ""), one_entry("one_entry", "");
  twice.Branch("p", &first); twice.Branch("p", &second); twice.Branch("q", &first);
  swapped.Branch("a", &first, "b/D"); swapped.Branch("b", &second, "a/D");
  hidden.Branch("pair", pair, "x/D:y/D"); hidden.Branch("x", &first);
  late.Branch("early", &first);
  empty_texts.Branch("tag", tag, "tag/C");
  auto both_texts = two_texts.Branch("texts", (void *)texts, "a/C:b/C");
  for (int i : {0, 1}) ((TLeaf *)both_texts->GetListOfLeaves()->At(i))->SetAddress(texts[i]);
  inherited.Branch("evt", &child);
  packed.Branch("n", &n); packed.Branch("angle", angle, "angle[n]/d[-pi,2pi,11]");
  packed.Branch("wide", &wide, "wide/d[-1.5,7.3]"); packed.Branch("rough", rough, "rough[n]/f[0,0,5]");
  packed.Branch("half", &half, "half/f[-pi/2,9,20]");
  apart.Branch("x", &first)->SetFile("apart.root");
  ROOT::TIOFeatures features;
  features.Set(ROOT::Experimental::EIOFeatures::kGenerateOffsetMap);
  no_offsets.SetIOFeatures(features);
  no_offsets.Branch("n", &n); no_offsets.Branch("p", p, "p[n]/D");
  one_by_one.Branch("tracks", &tracks, 32000, 0);
  no_entries.Branch("q", &first);
  one_entry.Branch("n", &n); one_entry.Branch("W", p, "W[n]/d[-4,4,16]"); one_entry.Branch("tag", tag, "tag[8]/B");

  TRandom3 random(1);
  TVirtualStreamerInfo::SetStreamMemberWise(false);
  for (entry = 0; entry < 20; ++entry) {
    first = entry; second = 100 + entry; pair[0] = pair[1] = -entry; n = length_of(entry);
    strcpy(tag, entry < 15 ? "" : "μμ"); strcpy(texts[0], entry % 2 ? "" : "e"); strcpy(texts[1], "mu");
    for (int i = 0; i < n; ++i) angle[i] = rough[i] = random.Uniform(-3, 6);
    wide = half = random.Uniform(-1, 7);
    fill_first(p, n, entry); fill(tracks, entry);
    if (entry == 10) late.Branch("late", &second);
    for (auto tree : {&twice, &swapped, &hidden, &late, &empty_texts, &two_texts, &inherited, &packed, &apart,
                      &no_offsets, &one_by_one}) {
      tree->Fill();
      if (entry % 6 == 5) tree->FlushBaskets();
    }
  }
  one_entry.Fill();
  file.Write();
}
