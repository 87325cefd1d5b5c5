# Shoppers who follow the crowd, started anew for each run. It writes CSV to the file that it is given.
given <- commandArgs(trailingOnly = TRUE)
appeal <- as.numeric(given[1])
herding <- as.numeric(given[2])
periods <- as.integer(given[3])
shoppers <- as.integer(given[4])
set.seed(as.integer(given[5]))

buys <- matrix(0, shoppers, periods)
share <- 0
for (time in seq_len(periods)) {
  buys[, time] <- runif(shoppers) < (1 - herding) * appeal + herding * share
  share <- mean(buys[, time])
}
write.csv(data.frame(time = c(col(buys)), unit = c(row(buys)), buys = c(buys)), given[6], row.names = FALSE)
