// Two squares that share a side, and a third apart from them, in quadrilaterals.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 1, 1};
Rectangle(3) = {3, 0, 0, 1, 1};
Coherence;
Transfinite Curve{:} = 7;
Transfinite Surface{:};
Recombine Surface{:};
Physical Surface("one") = {1};
Physical Surface("two") = {2};
Physical Surface("island") = {3};
Physical Curve("left") = Curve In BoundingBox{-0.1, -1, -1, 0.1, 2, 1};
Physical Curve("joint") = Curve In BoundingBox{0.9, -1, -1, 1.1, 2, 1};
