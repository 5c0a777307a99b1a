"""Draw the README's picture: a domain that walks to an optimum outside it.

Usage: python draw_domain.py [domain.png]
"""

import sys

from araco_opt import minimize, plot
from araco_opt.benchmarks import booth

if __name__ == "__main__":
    result = minimize(booth, [(20, 24), (-14, -11)], target=1e-6, random_state=0)
    ax = plot.contour(result, booth)
    ax.legend(loc="upper right", fontsize="small", framealpha=1)
    ax.set_title(f"The guided strategy on Booth's function: {result.nfev} real calls")
    ax.figure.savefig(sys.argv[1] if sys.argv[1:] else "domain.png", dpi=100)
