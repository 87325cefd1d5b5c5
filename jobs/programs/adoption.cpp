// Shoppers who follow the crowd, started anew for each run. It prints CSV.
// Build: c++ -O2 -o adoption adoption.cpp
#include <cstdio>
#include <cstdlib>
#include <random>

int main(int count, char** words) {
    if (count != 6) {
        std::fprintf(stderr, "usage: adoption APPEAL HERDING PERIODS SHOPPERS SEED\n");
        return 2;
    }
    const double appeal = std::atof(words[1]), herding = std::atof(words[2]);
    const int periods = std::atoi(words[3]), shoppers = std::atoi(words[4]);
    std::mt19937_64 random(std::atoll(words[5]));

    std::puts("time,unit,buys");
    double share = 0;
    for (int time = 1; time <= periods; ++time) {
        std::bernoulli_distribution buys((1 - herding) * appeal + herding * share);
        int buyers = 0;
        for (int unit = 1; unit <= shoppers; ++unit) {
            const int bought = buys(random);
            buyers += bought;
            std::printf("%d,%d,%d\n", time, unit, bought);
        }
        share = double(buyers) / shoppers;
    }
}
