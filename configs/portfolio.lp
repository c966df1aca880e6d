\ Hold 4 of 10 made-up assets, for the most return less half the variance.
Maximize
 gain: -0.28 A +0.26 B +1.07 C +1.00 D -0.73 E +1.00 F +0.58 G +1.00 H +1.18 I +0.41 J + [
  -0.93 A * B +0.15 A * C +1.43 A * D +4.15 A * E -0.55 A * F -0.46 A * G +0.47 A * H -0.65 A * I -1.00 A * J
  +0.29 B * D +0.91 B * E -0.12 B * F -0.11 B * G +0.09 B * H -0.14 B * I -0.21 B * J
  -0.39 C * D +0.13 C * E -0.11 C * G -0.23 C * H +0.07 C * I +0.16 C * J
  -0.40 D * E +0.15 D * F -0.29 D * G -0.90 D * H +0.37 D * I +0.76 D * J
  +0.55 E * F +0.80 E * G +0.16 E * H +0.49 E * I +0.60 E * J
  -0.07 F * G +0.04 F * H -0.08 F * I -0.12 F * J
  -0.23 G * H +0.06 G * J
  +0.17 H * I +0.38 H * J
  -0.21 I * J
 ] / 2
Subject To
 budget: A + B + C + D + E + F + G + H + I + J = 4
Binary
 A B C D E F G H I J
End
