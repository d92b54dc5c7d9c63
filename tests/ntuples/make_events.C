// Simulated events with every kind of branch that a cut can use.
void make_events(const char *path, int entries, int seed) {
  TFile file(path, "RECREATE");
  TTree tree("t", "");
  TRandom3 random(seed);
  double x, y, bad, a[8], fixed[3], grid[2][3], mom[8][4];
  float m;
  int n, k, flag, run;
  unsigned u;
  bool ok;
  char tag[8];
  struct { double e; int id; float v[2]; } leaves;
  std::vector<double> p;
  std::vector<float> q;
  std::vector<int> at;
  std::vector<bool> good;
  std::vector<std::vector<double>> hits;
  std::string period;
  TVector3 vertex;
  TClonesArray tracks("TVector3");
  tree.Branch("x", &x); tree.Branch("y", &y); tree.Branch("bad", &bad); tree.Branch("m", &m);
  tree.Branch("n", &n); tree.Branch("k", &k); tree.Branch("flag", &flag); tree.Branch("run", &run);
  tree.Branch("u", &u); tree.Branch("ok", &ok); tree.Branch("tag", tag, "tag/C");
  tree.Branch("a", a, "a[n]/D"); tree.Branch("fixed", fixed, "fixed[3]/D");
  tree.Branch("grid", grid, "grid[2][3]/D"); tree.Branch("mom", mom, "mom[n][4]/D");
  tree.Branch("leaves", &leaves, "e/D:id/I:v[2]/F");
  tree.Branch("p", &p); tree.Branch("q", &q); tree.Branch("at", &at); tree.Branch("good", &good);
  tree.Branch("hits", &hits); tree.Branch("period", &period); tree.Branch("vertex", &vertex);
  tree.Branch("tracks", &tracks);
  tree.SetAlias("radius", "sqrt(x*x + y*y)");
  tree.SetAlias("twice", "p + p");
  tree.SetAlias("first", "p[0]");
  tree.SetAutoFlush(100);
  for (int entry = 0; entry < entries; ++entry) {
    x = random.Gaus(); y = random.Gaus(); m = random.Gaus(3.097, 0.01);
    bad = random.Rndm() < 0.2 ? NAN : random.Gaus();
    n = random.Integer(5); k = int(random.Integer(7)) - 2; flag = random.Integer(8);
    run = 100 + random.Integer(50); u = random.Integer(4); ok = random.Rndm() < 0.4;
    strcpy(tag, random.Rndm() < 0.3 ? "mu" : "e"); period = random.Rndm() < 0.5 ? "A" : "B";
    leaves.e = random.Gaus(); leaves.id = random.Integer(3);
    vertex.SetXYZ(random.Gaus(), random.Gaus(), random.Gaus());
    for (auto &value : leaves.v) value = random.Gaus();
    for (auto &value : a) value = random.Gaus();
    for (auto &value : fixed) value = random.Gaus();
    for (auto &row : grid) for (auto &value : row) value = random.Gaus();
    for (auto &row : mom) for (auto &value : row) value = random.Gaus();
    p.resize(random.Integer(5)); for (auto &value : p) value = random.Gaus(0.5, 1);
    q.resize(random.Integer(4)); for (auto &value : q) value = random.Gaus();
    at.resize(random.Integer(3)); for (auto &value : at) value = random.Integer(3);
    good.clear(); for (size_t i = 0; i < p.size(); ++i) good.push_back(random.Rndm() < 0.5);
    hits.resize(random.Integer(4));
    for (auto &row : hits) { row.resize(random.Integer(4)); for (auto &value : row) value = random.Gaus(); }
    tracks.Clear();
    for (int i = random.Integer(4); i > 0; --i)
      new (tracks[tracks.GetEntriesFast()]) TVector3(random.Gaus(), random.Gaus(), 0);
    tree.Fill();
  }
  file.Write();
}
