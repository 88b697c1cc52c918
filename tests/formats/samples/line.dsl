net line
{
 HEADER = { ID = line; NAME = "node Fake { };"; };
 SCREEN = { POSITION = { CENTER_X = 0; }; };
 node Dose
  {
   TYPE = CPT;
   PARENTS = ();
   DEFINITION = { NAMESTATES = (low, mid, high); PROBABILITIES = (0.2, 0.3, 0.5); };
   EXTRA_DEFINITION = { DOCUMENTATION = { }; DOCUMENTATION = { }; FAULT_NAMES = ("", ""); };
  };
 node Gas
  {
   TYPE = CPT;
   DEFINITION = { NAMESTATES = (argon, néon); PROBABILITIES = (0.25, 0.75); };
  };
 node Etch
  {
   TYPE = CPT;
   PARENTS = (Dose, Gas);
   DEFINITION =
    {
     NAMESTATES = (deep, flat);
     PROBABILITIES = (0.1, 0.9, 0.2, 0.8, 0.3, 0.7, 0.4, 0.6,
     0.55, 0.45, 1.0, 0.0);
    };
  };
 OBSERVATION_COST = { node Dose { PARENTS = (); COSTS = (1); }; };
};
