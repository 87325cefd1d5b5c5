// Shoppers who follow the crowd, kept alive between runs and driven line by line.
// Java 11 and later run this file as it stands.
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.util.HashMap;
import java.util.Map;
import java.util.SplittableRandom;
import java.util.StringJoiner;

public class Adoption {
    private final double appeal, herding;
    private final boolean[] buys;
    private final SplittableRandom random;
    private double share = 0;

    Adoption(Map<String, String> settings) {
        appeal = Double.parseDouble(settings.get("appeal"));
        herding = Double.parseDouble(settings.get("herding"));
        buys = new boolean[Integer.parseInt(settings.get("units"))];
        random = new SplittableRandom(Long.parseLong(settings.get("seed")));
    }

    void step() {
        double chance = (1 - herding) * appeal + herding * share;
        int buyers = 0;
        for (int unit = 0; unit < buys.length; unit++) {
            buys[unit] = random.nextDouble() < chance;
            buyers += buys[unit] ? 1 : 0;
        }
        share = (double) buyers / buys.length;
    }

    String observe(String name) {
        if (name.equals("share")) return Double.toString(share);
        if (!name.equals("buys")) return "error there is no output " + name;
        StringJoiner line = new StringJoiner(" ");
        for (boolean bought : buys) line.add(bought ? "1" : "0");
        return line.toString();
    }

    public static void main(String[] unused) throws IOException {
        BufferedReader requests = new BufferedReader(new InputStreamReader(System.in));
        Adoption run = null;
        for (String line; (line = requests.readLine()) != null; ) {
            String[] words = line.split(" ");
            String answer = "ok";
            if (words[0].equals("reset")) {
                Map<String, String> settings = new HashMap<>();
                for (int i = 1; i < words.length; i++) {
                    String[] pair = words[i].split("=", 2);
                    settings.put(pair[0], pair[1]);
                }
                run = new Adoption(settings);
            } else if (words[0].equals("step")) {
                run.step();
            } else {
                answer = run.observe(words[1]);
            }
            System.out.println(answer);
            System.out.flush();
        }
    }
}
