/* Your rig's wires: rewrite these three for it. None may take more than a small part of a period.
   As they stand they use files in the working folder, so that you can try the program with no hardware. */
#include <math.h>
#include <stdio.h>
#include <unistd.h>

/* The calibrated pH. If the reading fails, return NAN, and never an older one. */
double read_ph(void) {
    double ph;
    FILE *file = fopen("ph", "r");
    if (!file) return NAN;
    if (fscanf(file, "%lf", &ph) != 1) ph = NAN;
    fclose(file);
    return ph;
}

/* The mean flow until the next call: base if positive, acid if negative. At 0 both pumps must stop.
   Return 0, or -1 if it failed. This is the place to toggle the heartbeat of a hardware cut-off. */
int set_pump(double ml_min) {
    FILE *file = fopen("pump", "w");
    if (!file) return -1;
    fprintf(file, "%.17g\n", ml_min);
    return fclose(file) ? -1 : 0;
}

/* Not 0 while dosing must wait: no circulation, an open lid, or a switch that cannot be read. */
int interlock_is_open(void) { return access("hold", F_OK) == 0; }
