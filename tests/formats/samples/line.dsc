belief network "line"
node Dose {
  type : discrete [ 3 ] = { "low", "mid", "high" };
}
node Gas {
  type : discrete [ 2 ] = { "argon", "néon" };
}
node Etch {
  type : discrete [ 2 ] = { "deep", "flat" };
}
probability ( Dose ) {
   0.2, 0.3, 0.5;
}
probability ( Gas ) {
   0.25, 0.75;
}
probability ( Etch | Dose, Gas ) {
  (0, 0) : 0.1, 0.9;
  (1, 0) : 0.3, 0.7;
  (2, 0) : 0.55, 0.45;
  (0, 1) : 0.2, 0.8;
  (1, 1) : 0.4, 0.6;
  (2, 1) : 1.0, 0.0;
}
