// An epidemic in several towns. It knows nothing of hpcabm: it takes one XML file, logs to standard output, and
// writes its tables into a folder that is named after the moment. Java 11 and later run this file as it stands.
import java.io.File;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.SplittableRandom;
import javax.xml.parsers.DocumentBuilderFactory;
import org.w3c.dom.Element;

public class Epidemic {
    static Element child(Element parent, String name) {
        return (Element) parent.getElementsByTagName(name).item(0);
    }

    static int binomial(SplittableRandom random, int trials, double chance) {
        int count = 0;
        for (int trial = 0; trial < trials; trial++) count += random.nextDouble() < chance ? 1 : 0;
        return count;
    }

    public static void main(String[] arguments) throws Exception {
        Element config =
            DocumentBuilderFactory.newInstance().newDocumentBuilder().parse(new File(arguments[0])).getDocumentElement();
        SplittableRandom random = new SplittableRandom(Long.parseLong(child(config, "seed").getTextContent()));
        int days = Integer.parseInt(child(config, "days").getTextContent());
        Element disease = child(config, "disease");
        double contacts = Double.parseDouble(disease.getAttribute("contacts"));
        double recovery = Double.parseDouble(disease.getAttribute("recovery"));
        double infectedAtStart = Double.parseDouble(disease.getAttribute("infectedAtStart"));
        System.out.println("Running " + config.getAttribute("title"));

        List<String> lines = Files.readAllLines(Path.of(child(config, "towns").getTextContent()));
        int towns = lines.size() - 1, people = 0, infectious = 0;
        String[] names = new String[towns];
        int[] susceptible = new int[towns], infected = new int[towns];
        for (int town = 0; town < towns; town++) {
            String[] cells = lines.get(town + 1).split(",");
            int size = Integer.parseInt(cells[1]);
            names[town] = cells[0];
            infected[town] = (int) Math.round(size * infectedAtStart);
            susceptible[town] = size - infected[town];
            people += size;
            infectious += infected[town];
        }

        Path folder = Files.createDirectories(Path.of("output", Long.toString(System.currentTimeMillis())));
        try (PrintWriter byTown = new PrintWriter(folder.resolve("towns.csv").toFile());
             PrintWriter country = new PrintWriter(folder.resolve("country.csv").toFile())) {
            byTown.println("day,town,infected");
            country.println("day,new cases");
            for (int day = 0; day < days; day++) {
                double risk = 1 - Math.exp(-contacts * infectious / people);
                int cases = 0;
                infectious = 0;
                for (int town = 0; town < towns; town++) {
                    int caught = binomial(random, susceptible[town], risk);
                    susceptible[town] -= caught;
                    infected[town] += caught - binomial(random, infected[town], recovery);
                    cases += caught;
                    infectious += infected[town];
                    byTown.println(day + "," + names[town] + "," + infected[town]);
                }
                country.println(day + "," + cases);
            }
        }
    }
}
