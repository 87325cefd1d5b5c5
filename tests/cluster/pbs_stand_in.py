"""qsub, qstat, qdel and pbsdsh as OpenPBS words them, over plain processes of this machine. No PBS can be installed.

The first argument names the command. PBS_STAND_IN names the folder that holds the jobs. Like PBS by default, it
refuses requests from inside a job, keeps no job that has ended, and delivers a job's output only at its end.
"""

import getopt
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

FOLDER = Path(os.environ["PBS_STAND_IN"])
SERVER = "pbs-server-of-the-north.cluster"


def fail(message, code):
    print(message, file=sys.stderr)
    sys.exit(code)


def live_jobs():
    return {job["id"]: job for file in sorted(FOLDER.glob("*.json")) for job in [json.loads(file.read_text())]}


def qsub(arguments):
    spelling = "A:j:J:l:N:o:q:r:S:v:VW:"
    given, (script,) = getopt.getopt(arguments, spelling)
    text = Path(script).read_text()
    directives = [word for line in re.findall(r"^#PBS (.*)", text, re.MULTILINE) for word in shlex.split(line)]
    pairs = getopt.getopt(directives, spelling)[0] + given
    options, resources = dict(pairs), dict(value.split("=", 1) for option, value in pairs if option == "-l")
    if "-J" in options and options.get("-r") == "n":
        fail("qsub: cannot submit non-rerunable Array Job", 38)
    number = 1000 + len(list(FOLDER.glob("*.sh")))
    (copy := FOLDER / f"{number}.sh").write_text(text)
    chunks = re.match(r"(\d+):", resources.get("select", "1:"))[1]
    (nodes := FOLDER / f"{number}.nodes").write_text("".join(f"node{n}\n" for n in range(int(chunks))))
    for index in range(1, int(options["-J"].partition("-")[2]) + 1) if "-J" in options else [None]:
        id_ = f"{number}[{index}].{SERVER}" if index else f"{number}.{SERVER}"
        variables = {"PBS_JOBID": id_, "PBS_ENVIRONMENT": "PBS_BATCH", "PBS_NODEFILE": str(nodes)}
        variables |= {"PBS_O_WORKDIR": str(Path.cwd())} | ({"PBS_ARRAY_INDEX": str(index)} if index else {})
        variables |= dict(pair.split("=") for pair in options.get("-v", "").split(",") if pair)
        output = options.get("-o", "/dev/null").replace("^array_index^", str(index))
        mom = 'trap : TERM; read -r _; bash "$1" >"$2.spool" 2>&1; cat "$2.spool" >"$3"; rm "$2"'
        file = FOLDER / f"{id_}.json"
        process = subprocess.Popen(
            ["bash", "-c", mom, "mom", copy, file, output],
            env=os.environ | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        job = {"id": id_, "pid": process.pid, "name": options["-N"], "walltime": resources["walltime"]}
        (draft := FOLDER / "draft").write_text(json.dumps(job | {"arguments": " ".join(arguments)}))
        draft.rename(file)
        process.stdin.close()
    print(f"{number}{'[]' * ('-J' in options)}.{SERVER}")


def parent(id_):
    return re.sub(r"\[\d+\]", "[]", id_)


def qstat(arguments):
    given, ids = getopt.getopt(arguments, "ftu:")
    jobs = live_jobs()
    if "-u" in dict(given):
        print(f"\n{SERVER}: \nJob ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time")
        for id_, job in {parent(id_): job for id_, job in jobs.items()}.items():
            print(f"{id_[:14]}* root     workq    {job['name'][:9]}*    --    1   1    --  00:30 R 00:00")
        return
    unknown = []
    for asked in ids:
        found = [job for id_, job in jobs.items() if asked in (parent(id_), parent(id_).partition(".")[0])]
        unknown += [] if found else [f"qstat: Unknown Job Id {asked}"]
        if found and "[]" in asked:
            whole = found[0] | {"id": parent(found[0]["id"])}
            found = [whole, *found] if "-t" in dict(given) else [whole]
        for job in found:
            print(f"Job Id: {job['id']}\n    Job_Name = {job['name']}\n    job_state = {'RB'['[]' in job['id']]}")
            print(f"    Resource_List.walltime = {job['walltime']}")
            line = f"    Submit_arguments = {job['arguments']}"
            print("\n\t".join(textwrap.wrap(line, 70, drop_whitespace=False)), end="\n\n")
    if unknown:
        fail("\n".join(unknown), 153)


def qdel(ids):
    jobs = live_jobs()
    for id_ in jobs.keys() & set(ids):
        os.killpg(jobs[id_]["pid"], signal.SIGTERM)
    if unknown := set(ids) - jobs.keys():
        fail("\n".join(f"qdel: Unknown Job Id {id_}" for id_ in unknown), 153)


def pbsdsh(arguments):
    """A task has the job's variables and starts at home. Its exit status is only printed."""
    given, command = getopt.getopt(arguments, "n:")
    node = Path(os.environ["PBS_NODEFILE"]).read_text().split()[int(dict(given)["-n"])]
    if code := subprocess.run(command, cwd="/", env=os.environ | {"STAND_IN_NODE": node}).returncode:
        print(f"pbsdsh: task 0x00000000 exit status {code}")


name, *arguments = sys.argv[1:]
if name != "pbsdsh" and "PBS_ENVIRONMENT" in os.environ and not (FOLDER / "flatuid").exists():
    if name == "qsub":
        fail("qsub: Bad UID for job execution", 175)
    fail(f"{name}: Access from host not allowed, or unknown host", 160)
globals()[name](arguments)
