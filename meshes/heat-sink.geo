// An extruded heat sink with a chip under the middle of its base. Lengths are in metres.
SetFactory("OpenCASCADE");

width = 0.050;      // across the fins, x
depth = 0.050;      // along the fins, y
base = 0.005;       // thickness of the base
fins = 7;
fin_height = 0.025;
fin_thickness = 0.002;
chip = 0.020;       // side of the square that the chip heats

Box(1) = {0, 0, 0, width, depth, base};
pitch = (width - fin_thickness) / (fins - 1);
For i In {0 : fins - 1}
  Box(2 + i) = {i * pitch, 0, base, fin_thickness, depth, fin_height};
EndFor
BooleanUnion(100) = { Volume{1}; Delete; }{ Volume{2 : fins + 1}; Delete; };

// Imprint the chip's outline on the underside.
x0 = (width - chip) / 2;
y0 = (depth - chip) / 2;
Rectangle(1000) = {x0, y0, 0, chip, chip};
BooleanFragments{ Volume{100}; Delete; }{ Surface{1000}; Delete; }

gap = 1e-5;
heated() = Surface In BoundingBox{x0 - gap, y0 - gap, -gap, x0 + chip + gap, y0 + chip + gap, gap};
underside() = Surface In BoundingBox{-gap, -gap, -gap, width + gap, depth + gap, gap};
cooled() = Surface{:};
cooled() -= underside();
underside() -= heated();

Physical Volume("sink") = Volume{:};
Physical Surface("chip") = heated();
Physical Surface("underside") = underside();
Physical Surface("air") = cooled();

Mesh.Algorithm3D = 10;  // HXT
