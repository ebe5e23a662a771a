param demand;
param hours;
var old >= 0, <= 40;
var new >= 0;
minimize cost: 3 * old + 5 * new;
s.t. meet: old + new >= demand;
s.t. shift: old + 2 * new <= hours;
end;
