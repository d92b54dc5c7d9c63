// The J/psi fit as an analyst's ROOT macro does it: radiation in closed form, GaussIntegrator for the
// beam spread and the slope, TDecompChol and Minuit2. Energies are in MeV, cross sections in nb.
#include <Math/Functor.h>
#include <Math/GaussIntegrator.h>
#include <Minuit2/Minuit2Minimizer.h>
#include <TDecompChol.h>
#include <TMatrixDSym.h>
#include <TVectorD.h>

#include <cmath>
#include <complex>
#include <vector>

namespace {
using Complex = std::complex<double>;
const double alpha = 1 / 137.035999084, electronMass = 0.51099895, toNb = 3.893793721e11;
const double width = 0.0926, xMax = 0.3, c = 0.8, vacuumS = 1.021, vacuumT = 1.018;
const double angularS = 2 * c + 2 * c * c * c / 3, angularLog = std::log((1 + c) / (1 - c));
const double angularT = 16 * c / (1 - c * c) - 4 * angularLog + 2 * c, angularST = 4 * angularLog - 6 * c;

// The Born cross section is smooth / s + Re(residue / (s - pole)).
struct Born {
  double smooth;
  Complex residue, pole;
};

Born MakeBorn(bool bhabha, double mass, double leptonicWidth) {
  const Complex pole(mass * mass, -mass * width);
  const double g = 3 * leptonicWidth / (alpha * mass), unit = M_PI * alpha * alpha * toNb;
  Born born{unit * angularS / 2 * vacuumS * vacuumS,
            unit * angularS * (vacuumS * g + g * g * pole / (pole - std::conj(pole))), pole};
  if (bhabha) {
    born.smooth += unit * vacuumT * (angularT * vacuumT - angularST * vacuumS);
    born.residue -= unit * angularST * vacuumT * g;
  }
  return born;
}

double Radiated(const Born &born, double energy) {
  const double s = energy * energy, v = 2 * alpha / M_PI * (std::log(s / (electronMass * electronMass)) - 1);
  const double delta = alpha / M_PI * (M_PI * M_PI / 3 - 0.5) + 0.75 * v + (9. / 32 - M_PI * M_PI / 12) * v * v;
  const double weights[3] = {v * (1 + delta), -(v + v * v / 4), v / 2 - 3 * v * v / 8}, cut = std::pow(xMax, v);
  // The integrals of x^(v-1) / (z - x) up to xMax, at the pole's z and at z = 1.
  const Complex z = 1. - born.pole / s;
  Complex atPole = -M_PI / std::sin(M_PI * v) * std::pow(-z, v - 1), term = cut / xMax;
  for (int n = 1; std::norm(term) > 1e-20; ++n, term *= z / xMax) atPole += term / (n - v);
  double atOne = 0, power = cut;
  for (int n = 0; power > 1e-10; ++n, power *= xMax) atOne += power / (v + n);
  double total = 0;
  power = cut;
  for (int k = 0; k < 3; ++k, power *= xMax) {
    total += weights[k] * (born.smooth * atOne + (born.residue * atPole).real());
    atPole = z * atPole - power / (v + k);
    atOne -= power / (v + k);
  }
  return total / s;
}

double Smeared(const Born &born, double energy, double spread, bool slope) {
  ROOT::Math::Functor1D integrand([&](double t) {
    return Radiated(born, energy + spread * t) * std::exp(-t * t / 2) * (slope ? t / spread : 1);
  });
  ROOT::Math::GaussIntegrator integrator(1e-6, 1e-6);
  integrator.SetFunction(integrand);
  return integrator.Integral(-6, 6) / std::sqrt(2 * M_PI);
}
}  // namespace

// Data: ee, then mumu, at the same points. Returns chi2, the number of calls, then each value and error.
std::vector<double> FitJpsi(const std::vector<double> &energy, const std::vector<double> &energyError,
                            const std::vector<double> &sigma, const std::vector<double> &covariance,
                            const std::vector<double> &start) {
  const int points = energy.size(), size = 2 * points;
  int calls = 0;
  ROOT::Math::Functor chi2(
      [&](const double *p) {
        ++calls;
        const double widthEE = std::sqrt(p[1] * width / 1000);
        const Born borns[2] = {MakeBorn(true, p[0], widthEE), MakeBorn(false, p[0], widthEE * std::sqrt(p[2] / p[1]))};
        TVectorD delta(size), moved(size);
        for (int i = 0; i < size; ++i) {
          const int channel = i / points, point = i % points;
          delta[i] = sigma[i] - p[4 + channel] * Smeared(borns[channel], energy[point], p[3], false);
          moved[i] = p[4 + channel] * Smeared(borns[channel], energy[point], p[3], true) * energyError[point];
        }
        TMatrixDSym total(size, covariance.data());
        for (int i = 0; i < size; ++i)
          for (int j = i % points; j < size; j += points) total(i, j) += moved[i] * moved[j];
        TVectorD solved(delta);
        return TDecompChol(total).Solve(solved) ? delta * solved : 1e30;
      },
      6);
  ROOT::Minuit2::Minuit2Minimizer minuit;
  minuit.SetFunction(chi2);
  const char *names[6] = {"mass", "ee_ee", "ee_mumu", "spread", "scale_ee", "scale_mumu"};
  const double steps[6] = {0.05, 0.01, 0.01, 0.02, 0.01, 0.01};
  for (int k = 0; k < 6; ++k) minuit.SetVariable(k, names[k], start[k], steps[k]);
  minuit.Minimize();
  minuit.Hesse();
  std::vector<double> answer{minuit.MinValue(), double(calls)};
  for (int k = 0; k < 6; ++k) answer.insert(answer.end(), {minuit.X()[k], minuit.Errors()[k]});
  return answer;
}
