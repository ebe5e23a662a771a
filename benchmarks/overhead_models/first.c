/* Write three random numbers to x.csv. usage: first SEED */
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  FILE *out = fopen("x.csv", "w");
  if (argc != 2 || !out) return 1;
  srand48(atol(argv[1]));
  fprintf(out, "a,b,c\n%f,%f,%f\n", drand48(), drand48(), drand48());
  return 0;
}
