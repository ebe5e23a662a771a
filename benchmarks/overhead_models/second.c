/* Make three numbers from those in x.csv, and write them to y.csv. usage: second SEED */
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  double a, b, c;
  FILE *in = fopen("x.csv", "r"), *out = fopen("y.csv", "w");
  if (argc != 2 || !in || !out || fscanf(in, "a,b,c %lf,%lf,%lf", &a, &b, &c) != 3) return 1;
  srand48(atol(argv[1]));
  fprintf(out, "sum,product,noisy\n%f,%g,%f\n", a + b + c, a * b * c, a + drand48());
  return 0;
}
