plots=$(tail -n 1 "crop params.txt" | cut -d, -f1)
echo yr,tonnes
echo "1,$(( $(cat "$2") * plots ))"
echo "2,1"
