import ldtools as ld

MM1 = ld.SingleServerQueue(ld.PoissonProcess(0.6), ld.Exponential(1))
MM_INF = ld.InfiniteServerQueue(ld.PoissonProcess(1), ld.Exponential(0.01))
